package actor

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil/vigil/internal/mailbox"
	"github.com/vigil/vigil/internal/names"
)

// cell is an actor as the runtime sees it. It outlives restarts. What most actors
// never need is behind shared and own, so that an idle one stays small.
type cell struct {
	// The first cache line is what senders touch, guarded by mu.
	mu          sync.Mutex
	queue       mailbox.Queue[envelope]
	unseen      int32 // added to the queue's length: the batch in hand, less the notices
	limit       int32
	active      bool // a goroutine runs it
	closed      bool // it takes no more mail, and will not restart
	exact       bool // mail is taken singly, so that the limit and DropOldest are exact
	dormant     bool // it awaits a restart, and mail does not wake it
	traps       bool
	hearsOfName bool
	ending      bool // this incarnation is past interrupting
	id          uint64
	runF        func() // run, bound once: binding allocates

	sys        *ActorSystem
	opts       *options
	behavior   behavior
	parent     PID
	shared     *shared // guarded by mu
	heritage   names.Heritage
	generation atomic.Uint64
	restarts   atomic.Uint32
	alert      atomic.Bool // shared.interrupt is set

	// The rest belongs to the goroutine that runs it.
	state   any
	batch   *mailbox.Segment[envelope]
	current envelope
	own     *own
	ctx     Context
	phase   phase
	kept    bool // the current message was stashed or deferred
	listed  bool // it may have a name or a group

	_ [24]byte // fills the allocator's 256-byte class, which aligns the cache lines
}

// shared is what other goroutines may tell an actor.
type shared struct {
	interrupt  error // end this incarnation ahead of the mail
	stopReason error // end with this when the mail is handled, if closed
	killed     bool
	dead       bool
	restart    uint64             // the generation to restart as
	cancel     context.CancelFunc // of the running handler's context
	watchers   map[PID]uint64
	links      map[PID]struct{}
	replies    map[*request]struct{} // deferred
	family     *family
	keeper     *family // supervises a top-level actor
	room       chan struct{}
	paused     []*peer
	notices    []envelope // came off the queue as DropOldest passed them
}

// own is the state that only the actor's goroutine uses.
type own struct {
	born        func(PID, error) // reports the first start
	initialized bool
	reason      error // why it is ending
	quit        bool  // Context.Stop was called
	incarnation uint32
	context     context.Context
	watching    map[PID]uint64
	timers      map[*Timer]struct{}
	idle        time.Duration
	idleTimer   *Timer
	lastActive  time.Duration
	tasks       context.Context
	endTasks    context.CancelFunc
	stash       stash
}

func (c *cell) share() *shared {
	if c.shared == nil {
		c.shared = new(shared)
	}
	return c.shared
}

func (c *cell) mine() *own {
	if c.own == nil {
		c.own = new(own)
	}
	return c.own
}

// behavior hides the actor's type from the runtime.
type behavior interface {
	create() (any, error)
	// cast reports false if the message is for another type of actor.
	cast(c *Context, state, msg any) (bool, error)
	typeName() string
}

type factory[A any] func() A

func (f factory[A]) create() (any, error) { return checkState(f()) }

func checkState(state any) (any, error) {
	if v := reflect.ValueOf(state); !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, fmt.Errorf("the factory returned a nil %T", state)
	}
	return state, checkHooks(state)
}

func (factory[A]) cast(c *Context, state, msg any) (bool, error) {
	m, ok := msg.(Cast[A])
	if !ok {
		return false, nil
	}
	return true, m.Handle(c, state.(A))
}

func (factory[A]) typeName() string { return typeName[A]() }

// typeName leaves out the import path, so that moving a package breaks no lookup.
func typeName[A any]() string {
	name := reflect.TypeFor[A]().String()
	return name[:min(len(name), maxName)]
}

// newCell returns a cell that is active: mail waits until its start is done.
func (s *ActorSystem) newCell(b behavior, o *options, parent PID, heritage names.Heritage, generation uint64) *cell {
	c := &cell{
		sys: s, opts: o, behavior: b, parent: parent, heritage: heritage, active: true,
		limit: int32(cmp.Or(o.MailboxLimit, defaultMailbox)), exact: o.MailboxLimit != 0 || o.Overflow != Refuse,
	}
	if c.generation.Store(generation); parent.IsZero() {
		c.heritage.Place = generation ^ s.BootID()
	}
	c.ctx.cell, c.runF = c, c.run
	return c
}

func (c *cell) pid() PID { return c.sys.pid(c.id) }

func (c *cell) String() string {
	if name := c.sys.names.of(c.id); name != "" {
		return fmt.Sprintf("%v (%s %q)", c.pid(), c.behavior.typeName(), name)
	}
	return fmt.Sprintf("%v (%s)", c.pid(), c.behavior.typeName())
}

// unlockAndWake releases mu, and starts a goroutine if none runs the actor.
func (c *cell) unlockAndWake() {
	if c.unlockAndActivate() {
		go c.runF()
	}
}

// unlockAndActivate releases mu, and reports whether the caller must have the actor run.
func (c *cell) unlockAndActivate() bool {
	start := !c.active && !c.dormant
	c.active = c.active || start
	c.mu.Unlock()
	return start
}
