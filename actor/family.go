package actor

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/supervision"
)

// family carries out the restart policy for one parent. It works beside the parent's
// mailbox, not through it, so a busy parent delays no restart. Its lock comes before
// any cell's.
type family struct {
	owner       *cell
	keeper      bool // the owner is a top-level actor, and its only child
	listens     bool
	incarnation uint32

	mu      sync.Mutex
	policy  *supervision.Supervisor[*child]
	byPID   map[PID]*child // by Origin and by Actor
	spawned int
	empty   chan struct{} // made by close
	later   []func()      // to run without the lock
}

type child struct {
	Child
	order     int
	opts      *options
	blueprint *blueprint // nil if it cannot move
	where     whereabouts
	pending   *supervision.Action[*child] // an order that waits for a move to finish
	attempt   *attempt                    // of its latest move
	timer     *time.Timer
	reason    error // of its last exit
}

type whereabouts uint8

const (
	placed  whereabouts = iota // Actor exists, running or suspended
	nowhere                    // its node is lost
	moving                     // a spawn is under way
)

func newFamily(owner *cell, policy supervision.Policy) *family {
	return &family{owner: owner, policy: supervision.New[*child](policy, rand.Uint64()), byPID: map[PID]*child{}}
}

func newKeeper(c *cell) *family {
	f := newFamily(c, *cmp.Or(c.opts.RestartPolicy, &supervision.Policy{}))
	f.keeper = true
	f.adopt(c.pid(), c.opts, c.generation.Load(), nil)
	return f
}

func (f *family) do(change func()) {
	f.mu.Lock()
	change()
	later := f.later
	f.later = nil
	f.mu.Unlock()
	for _, run := range later {
		run()
	}
}

// adopt adds a child that has started. A nil family is the top level.
func (f *family) adopt(pid PID, opts *options, generation uint64, bp *blueprint) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.spawned++
	ch := &child{Child: Child{pid, pid, opts.Name, generation, true}, order: f.spawned, opts: opts, blueprint: bp}
	f.byPID[pid] = ch
	f.policy.Add(ch, opts.restart(!f.keeper), time.Now())
}

// close stops the children. The channel is closed when the last is gone.
func (f *family) close() <-chan struct{} {
	empty := make(chan struct{})
	f.do(func() {
		if f.empty = empty; len(f.byPID) == 0 {
			close(empty)
		}
		f.perform(f.policy.Close())
	})
	return empty
}

func (f *family) receive(sig signal) {
	f.do(func() {
		ch := f.byPID[sig.from]
		if ch == nil || ch.Actor != sig.from || ch.where != placed {
			return // an old copy
		}
		switch sig.kind {
		case sigStarted:
			f.started(ch)
		case sigEnded:
			f.exited(ch, exitOf(sig.reason), sig.reason)
		case sigLost:
			if ch.where = nowhere; ch.blueprint != nil && ch.opts.restart(true).After(supervision.Lost) {
				f.lost(ch, sig.reason)
				return
			}
			fallthrough
		case sigGone:
			f.remove(ch, sig.reason)
		}
	})
}

func (f *family) started(ch *child) {
	ch.Running = true
	f.tell(ChildRestarted, ch, nil)
	f.perform(f.policy.Started(ch, time.Now()))
}

func (f *family) exited(ch *child, exit supervision.Exit, reason error) {
	if ch.pending != nil && ch.pending.Verb == supervision.Suspend {
		ch.pending = nil
		ch.setTimer(f, 0, nil)
	}
	ch.Running, ch.reason = false, reason
	if ch.pending == nil {
		f.tell(ChildDown, ch, reason)
	}
	f.perform(f.policy.Exited(ch, exit, time.Now()))
}

func (f *family) lost(ch *child, reason error) {
	if ch.pending != nil && ch.pending.Verb == supervision.Stop {
		f.remove(ch, reason)
	} else {
		f.exited(ch, supervision.Lost, reason)
	}
}

func (f *family) remove(ch *child, reason error) {
	ch.setTimer(f, 0, nil)
	f.owner.sys.placer.forget(ch)
	delete(f.byPID, ch.Origin)
	delete(f.byPID, ch.Actor)
	ch.Running, ch.where = false, nowhere
	f.tell(ChildGone, ch, reason)
	if f.empty != nil && len(f.byPID) == 0 {
		close(f.empty)
	}
	f.perform(f.policy.Remove(ch))
}

func (f *family) tell(kind ChildEventKind, ch *child, reason error) {
	if f.listens && f.empty == nil {
		f.owner.notify(&childNotice{ChildEvent{kind, ch.Child, reason}, f.incarnation})
	}
}

func (f *family) perform(actions []supervision.Action[*child]) {
	for _, action := range actions {
		switch ch := action.Child; action.Verb {
		case supervision.Start:
			f.start(ch)
		case supervision.Suspend, supervision.Stop:
			ch.pending = &action
			f.halt(ch)
		case supervision.Wait:
			ch.setTimer(f, time.Until(action.Until), func() { f.perform(f.policy.Due(ch)) })
		case supervision.Escalate:
			f.escalate(ch)
		}
	}
}

func (f *family) signal(kind signalKind, ch *child, reason error) {
	f.owner.sys.route(signal{kind: kind, from: f.owner.pid(), to: ch.Actor, num: ch.Generation, reason: reason})
}

func (f *family) start(ch *child) {
	s := f.owner.sys
	if ch.where == placed {
		ch.Generation = s.nextGeneration()
		f.signal(sigRestart, ch, nil)
		return
	}
	ch.where = moving
	bp := *ch.blueprint
	bp.supersede(s)
	bp.attempt = new(attempt)
	ch.attempt = bp.attempt
	bp.Options.Link = PID{} // that link fired when the node was lost
	f.later = append(f.later, func() {
		joins := s.placer.joinCount()
		s.launch(&bp, func(pid PID, err error) {
			f.do(func() {
				ch.Generation = bp.Generation
				f.moved(ch, pid, err, joins)
			})
		})
	})
}

// moved takes the result of starting a child afresh.
func (f *family) moved(ch *child, pid PID, err error, joins uint64) {
	if ch.where = nowhere; err == nil {
		if ch.Actor != ch.Origin {
			delete(f.byPID, ch.Actor)
		}
		ch.where, ch.Actor, f.byPID[pid] = placed, pid, ch
	}
	switch _, refused := err.(nowhereError); { //nolint:errorlint // a wrapped one comes from Init
	case ch.pending != nil:
		f.halt(ch)
	case err == nil:
		f.started(ch)
	case !refused:
		f.exited(ch, supervision.Crashed, err)
	case !f.owner.sys.placer.await(ch, joins, func() { f.do(func() { f.retry(ch) }) }):
		f.start(ch) // a node joined meanwhile
	}
}

func (f *family) retry(ch *child) {
	if f.owner.sys.placer.forget(ch) {
		f.start(ch)
	}
}

// halt carries out a Suspend or a Stop.
func (f *family) halt(ch *child) {
	s, stop := f.owner.sys, ch.pending.Verb == supervision.Stop
	reason := ErrShutdown
	if s.isStopping() {
		reason = s.stopReason
	}
	switch {
	case ch.where == moving: // moved comes back here
	case ch.where == nowhere:
		s.placer.forget(ch)
		f.lost(ch, reason)
		return
	case stop:
		f.signal(sigStop, ch, reason)
	default:
		f.signal(sigSuspend, ch, nil)
	}
	ch.setTimer(f, cmp.Or(ch.opts.StopTimeout, defaultStopTimeout), func() {
		if ch.where == moving {
			ch.attempt.interrupt(sigKill)
		} else {
			f.signal(sigKill, ch, nil)
		}
	})
}

func (f *family) escalate(ch *child) {
	reason := fmt.Errorf("%w of %v", ErrEscalated, ch.Actor)
	if ch.reason != nil {
		reason = fmt.Errorf("%w: %w", reason, ch.reason)
	}
	f.later = append(f.later, func() {
		f.owner.sys.log.Error("supervisor gave up", zap.Stringer("actor", f.owner), zap.Error(reason))
	})
	if f.keeper {
		f.owner.stop(reason)
	} else {
		f.owner.interrupt(reason)
	}
}

// setTimer replaces the child's one timer, whose function runs under the lock.
func (ch *child) setTimer(f *family, delay time.Duration, fire func()) {
	if ch.timer != nil {
		ch.timer.Stop()
	}
	if ch.timer = nil; fire == nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(delay, func() {
		f.do(func() {
			if ch.timer == timer {
				fire()
			}
		})
	})
	ch.timer = timer
}
