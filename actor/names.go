package actor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vigil/vigil/internal/names"
	"github.com/vigil/vigil/internal/wire"
)

// Lookup returns the actor that has the name, on any node. It waits for the name to
// appear: for as long as ctx lasts, or 5 s if that has no deadline.
func Lookup[A any](ctx context.Context, sys *ActorSystem, name string) (Ref[A], error) {
	ref, err := Find[A](sys, name)
	if !errors.Is(err, ErrNotFound) {
		return ref, err
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	claimed, release := sys.names.subscribe(name)
	defer release()
	for {
		if ref, err = Find[A](sys, name); !errors.Is(err, ErrNotFound) {
			return ref, err
		}
		select {
		case <-claimed:
		case <-sys.stopped:
			return ref, fmt.Errorf("%w: %w", err, ErrShutdown)
		case <-ctx.Done():
			return ref, fmt.Errorf("%w: %w", err, ctx.Err())
		}
	}
}

// Find is Lookup without the wait: it reads this node's copy of the names, and
// returns ErrNotFound.
func Find[A any](sys *ActorSystem, name string) (Ref[A], error) {
	r := &sys.names
	r.mu.RLock()
	claim, ok := r.table.Holder(name)
	pid := r.pid(claim)
	r.mu.RUnlock()
	switch want := typeName[A](); {
	case !ok:
		return Ref[A]{}, fmt.Errorf("%w %q", ErrNotFound, name)
	case claim.Type != want:
		return Ref[A]{}, fmt.Errorf("%w: the actor %q is a %s, not a %s: look it up as that", ErrWrongType, name, claim.Type, want)
	}
	return RefOf[A](pid), nil
}

// Name returns the actor's name, or "".
func (c *Context) Name() string { return c.cell.sys.names.of(c.cell.id) }

// Register gives the actor a cluster-wide name, in place of any that it has. The name
// outlives restarts in place.
func (c *Context) Register(name string) error {
	if err := checkName("actor", name); err != nil {
		return err
	}
	c.cell.listed = true
	return c.cell.sys.names.claim(c.cell, name)
}

// Unregister frees the actor's name.
func (c *Context) Unregister() { c.cell.sys.names.release(c.cell.id) }

// nameRegistry sends this node's claims to its peers, and holds theirs. Records are
// queued under its lock, so they leave in the order of the changes.
type nameRegistry struct {
	sys *ActorSystem

	mu      sync.RWMutex
	table   names.Table
	nodes   map[uint64]node // of the claims, by boot
	own     map[uint64]string
	waiting map[string]map[chan struct{}]struct{}
}

func (r *nameRegistry) pid(c names.Claim) PID { return PID{r.sys, r.nodes[c.Boot], c.Actor} }

func (r *nameRegistry) of(actor uint64) string {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.own[actor]
}

func (r *nameRegistry) subscribe(name string) (claimed chan struct{}, release func()) {
	claimed = make(chan struct{}, 1)
	r.mu.Lock()
	defer r.mu.Unlock()
	set := r.waiting[name]
	put(&set, claimed, struct{}{})
	put(&r.waiting, name, set)
	return claimed, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if delete(set, claimed); len(set) == 0 {
			delete(r.waiting, name)
		}
	}
}

func (r *nameRegistry) claim(c *cell, name string) error {
	claim := names.Claim{Name: name, Boot: r.sys.BootID(), Actor: c.id, Type: c.behavior.typeName(), Heritage: c.heritage, Since: time.Now().UnixNano()}
	r.mu.Lock()
	defer r.mu.Unlock()
	if holder, taken := r.table.Holder(name); r.own[c.id] == name {
		return nil
	} else if taken && !claim.Replaces(holder.Heritage) {
		return fmt.Errorf("%w: %q belongs to %v", ErrNameTaken, name, r.pid(holder))
	}
	r.withdraw(c.id)
	r.add(claim, r.sys.self)
	put(&r.own, c.id, name)
	r.sys.tellPeers(appendClaim(claim))
	return nil
}

// add records any node's claim. If it beats ours, ours is withdrawn and its actor told.
func (r *nameRegistry) add(claim names.Claim, of node) {
	put(&r.nodes, claim.Boot, of)
	if ours, ok := r.table.Of(claim.Name, r.sys.BootID()); ok && claim.Compare(ours) < 0 {
		r.withdraw(ours.Actor)
		if loser := r.sys.actors.get(ours.Actor); loser != nil {
			loser.loseName(NameLost{claim.Name, r.pid(claim)})
		}
	}
	r.table.Add(claim)
	for claimed := range r.waiting[claim.Name] {
		select {
		case claimed <- struct{}{}:
		default:
		}
	}
}

func (r *nameRegistry) release(actor uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.withdraw(actor)
}

func (r *nameRegistry) withdraw(actor uint64) {
	if name, ok := r.own[actor]; ok {
		delete(r.own, actor)
		r.table.Remove(name, r.sys.BootID())
		r.sys.tellPeers(wire.String([]byte{recRelease}, name))
	}
}

func appendClaim(c names.Claim) []byte {
	b := wire.String(wire.String([]byte{recClaim}, c.Name), c.Type)
	return wire.Fixed(wire.Uint(wire.Fixed(wire.Uint(b, c.Actor), c.Place), c.Rank), uint64(c.Since))
}

func (r *nameRegistry) receive(from *peer, kind byte, in *wire.Reader) {
	claim := names.Claim{Boot: from.node.Value().boot, Name: in.Text(maxName)}
	if kind == recClaim {
		claim.Type, claim.Actor = in.Text(maxName), in.Uint()
		claim.Place, claim.Rank, claim.Since = in.Fixed(), in.Uint(), int64(in.Fixed())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case in.Err() != nil:
	case kind == recClaim:
		r.add(claim, from.node)
	default:
		r.table.Remove(claim.Name, claim.Boot)
	}
}

func (r *nameRegistry) introduce(to *peer) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, claim := range r.table.Claims(r.sys.BootID()) {
		to.tell(appendClaim(claim))
	}
}

func (r *nameRegistry) drop(n node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.table.Drop(n.Value().boot)
	delete(r.nodes, n.Value().boot)
}

func (c *cell) loseName(lost NameLost) {
	c.mu.Lock()
	listens := c.hearsOfName
	c.mu.Unlock()
	if listens {
		c.notify(nameNotice(lost))
	} else {
		c.abort(nameNotice(lost).fatal())
	}
}

type nameNotice NameLost

func (n nameNotice) fatal() error {
	return fmt.Errorf("%w: %q went to %v", ErrNameTaken, n.Name, n.Winner)
}

func (n nameNotice) deliver(c *cell) error {
	if hook, ok := c.state.(NameLostHandler); ok {
		return hook.OnNameLost(&c.ctx, NameLost(n))
	}
	c.abort(n.fatal()) // a restart gave it a state of another type
	return nil
}
