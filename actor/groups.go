package actor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/vigil/vigil/internal/wire"
)

// JoinGroup adds the actor to a cluster-wide group, until it leaves, ends for good or its
// node is lost. Joining twice is joining once.
func (c *Context) JoinGroup(group string) error {
	if err := checkName("group", group); err != nil {
		return err
	}
	c.cell.listed = true
	c.cell.sys.groups.change(recJoin, c.PID(), group, c.cell.behavior.typeName())
	return nil
}

// LeaveGroup takes the actor out of a group.
func (c *Context) LeaveGroup(group string) { c.cell.sys.groups.change(recLeave, c.PID(), group, "") }

// Members returns the group's members of type A, from this node's copy, in an order
// that is the same on every node.
func Members[A any](sys *ActorSystem, group string) (members []Ref[A]) {
	want, r := typeName[A](), &sys.groups
	r.mu.RLock()
	for pid, typ := range r.members[group] {
		if typ == want {
			members = append(members, RefOf[A](pid))
		}
	}
	r.mu.RUnlock()
	slices.SortFunc(members, func(a, b Ref[A]) int {
		return cmp.Or(cmp.Compare(a.Node(), b.Node()), cmp.Compare(a.pid.id, b.pid.id))
	})
	return members
}

// Broadcast tells every member of type A, and returns how many took the message. The
// error joins those of the others.
func Broadcast[A any](sys *ActorSystem, group string, msg Cast[A]) (told int, err error) {
	var failures []error
	for _, member := range Members[A](sys, group) {
		if err := member.Tell(msg); err != nil {
			failures = append(failures, fmt.Errorf("%v: %w", member, err))
		} else {
			told++
		}
	}
	return told, errors.Join(failures...)
}

// groupRegistry is replicated as nameRegistry is. It has no conflicts.
type groupRegistry struct {
	sys *ActorSystem

	mu      sync.RWMutex
	members map[string]map[PID]string // to the member's type
	joined  map[node]map[uint64][]string
}

func appendMembership(kind byte, actor uint64, group, typ string) []byte {
	return wire.String(wire.String(wire.Uint([]byte{kind}, actor), group), typ)
}

func (r *groupRegistry) change(kind byte, pid PID, group, typ string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.apply(kind, pid, group, typ)
}

func (r *groupRegistry) apply(kind byte, pid PID, group, typ string) {
	members, actors := r.members[group], r.joined[pid.node]
	if _, in := members[pid]; in == (kind == recJoin) {
		return
	}
	if kind == recJoin {
		put(&members, pid, typ)
		put(&r.members, group, members)
		put(&actors, pid.id, append(actors[pid.id], group))
		put(&r.joined, pid.node, actors)
	} else {
		if delete(members, pid); len(members) == 0 {
			delete(r.members, group)
		}
		if actors[pid.id] = slices.DeleteFunc(actors[pid.id], func(g string) bool { return g == group }); len(actors[pid.id]) == 0 {
			delete(actors, pid.id)
		}
	}
	if pid.isLocal() {
		r.sys.tellPeers(appendMembership(kind, pid.id, group, typ))
	}
}

func (r *groupRegistry) leaveAll(actor uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.expel(r.sys.pid(actor))
}

func (r *groupRegistry) expel(pid PID) {
	for _, group := range slices.Clone(r.joined[pid.node][pid.id]) {
		r.apply(recLeave, pid, group, "")
	}
}

func (r *groupRegistry) receive(from *peer, kind byte, in *wire.Reader) {
	if pid, group, typ := from.pid(in.Uint()), in.Text(maxName), in.Text(maxName); in.Err() == nil {
		r.change(kind, pid, group, typ)
	}
}

func (r *groupRegistry) introduce(to *peer) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for actor, groups := range r.joined[r.sys.self] {
		for _, group := range groups {
			to.tell(appendMembership(recJoin, actor, group, r.members[group][r.sys.pid(actor)]))
		}
	}
}

func (r *groupRegistry) drop(n node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for actor := range r.joined[n] {
		r.expel(PID{r.sys, n, actor})
	}
	delete(r.joined, n)
}
