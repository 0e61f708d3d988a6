package actor

import (
	"context"
	"slices"

	"github.com/vigil/vigil/internal/mailbox"
)

// envelope is one item of mail.
type envelope struct {
	msg any
	req *request // nil for a plain cast
}

// notice is mail from the runtime. It keeps its place in line, but the mailbox's
// limit does not apply to it.
type notice interface{ deliver(*cell) error }

// isNotice marks the envelope of a notice.
var isNotice = new(request)

var segments mailbox.Pool[envelope]

// maxOvershoot is how far mail from other nodes may pass a Refuse mailbox's limit.
// Their senders are paused at the limit, but what was already on its way is kept.
const maxOvershoot = 1 << 20

func (c *cell) length() int32 { return int32(c.queue.Len()) + c.unseen }

// offer takes mail from this node.
func (c *cell) offer(env envelope) error {
	c.mu.Lock()
	if c.closed || c.length() >= c.limit {
		return c.offerWithoutRoom(env)
	}
	c.queue.Push(&segments, env)
	c.unlockAndWake()
	return nil
}

func (c *cell) offerWithoutRoom(env envelope) error {
	switch {
	case c.closed:
		c.mu.Unlock()
		c.sys.deadLetter(c.pid(), env.msg, ErrDead)
		return ErrDead
	case c.opts.Overflow == Refuse:
		c.mu.Unlock()
		c.sys.fullRefusals.Add(1)
		return ErrMailboxFull
	}
	dropped := c.overflow(env)
	c.unlockAndWake()
	c.sys.discard(c.pid(), dropped, ErrMailboxFull)
	return nil
}

// overflow returns the message that has to go. The lock is held.
func (c *cell) overflow(env envelope) envelope {
	if c.opts.Overflow != DropOldest {
		return env
	}
	c.queue.Push(&segments, env)
	for {
		oldest, _ := c.queue.Pop(&segments)
		if oldest.req != isNotice {
			return oldest
		}
		c.unseen++
		c.share().notices = append(c.shared.notices, oldest)
	}
}

// offerAll takes a run of mail from another node, under one lock.
func (c *cell) offerAll(from *peer, mail []envelope) {
	var dropped []envelope
	reason := ErrMailboxFull
	c.mu.Lock()
	if c.closed {
		mail, dropped, reason = nil, mail, ErrDead
	}
	room := c.limit
	if c.opts.Overflow == Refuse {
		room += maxOvershoot
	}
	for _, env := range mail {
		if c.length() < room {
			c.queue.Push(&segments, env)
		} else {
			dropped = append(dropped, c.overflow(env))
		}
	}
	if !c.closed && c.opts.Overflow == Refuse && c.length() >= c.limit && !slices.Contains(c.share().paused, from) {
		c.shared.paused = append(c.shared.paused, from)
		from.setPaused(c.id, true)
	}
	if lone := len(mail) == 1 && mail[0].req != nil && mail[0].req.solo; !lone {
		c.unlockAndWake()
	} else if c.unlockAndActivate() {
		c.sys.mesh.express.start(c)
	}
	for _, env := range dropped {
		c.sys.discard(c.pid(), env, reason)
	}
}

func (c *cell) notify(n notice) {
	c.mu.Lock()
	if c.shared != nil && c.shared.dead {
		c.mu.Unlock()
		return
	}
	if c.queue.Push(&segments, envelope{n, isNotice}); c.exact {
		c.unseen--
	}
	c.unlockAndWake()
}

// notifyIfOpen is for an actor's own timers and tasks, which could keep it from
// ever running out of mail.
func (c *cell) notifyIfOpen(n notice) {
	c.mu.Lock()
	closed := c.closed
	c.mu.Unlock()
	if !closed {
		c.notify(n)
	}
}

func (c *cell) awaitRoom(ctx context.Context) error {
	c.mu.Lock()
	if c.closed || c.length() < c.limit {
		c.mu.Unlock()
		return nil
	}
	if c.share().room == nil {
		c.shared.room = make(chan struct{})
	}
	room := c.shared.room
	c.mu.Unlock()
	return c.awaitUnlessSelf(ctx, room)
}

// madeRoom lets senders go on. The lock is held.
func (c *cell) madeRoom() {
	s := c.shared
	if s.room != nil && (c.closed || c.length() < c.limit) {
		close(s.room)
		s.room = nil
	}
	if s.paused != nil && (c.closed || c.length() <= c.limit/2) {
		for _, p := range s.paused {
			p.setPaused(c.id, false)
		}
		s.paused = nil
	}
}

// take returns the next item of the queue, and in batch mode leaves those after it
// in c.batch. The lock is held, and the last batch is spent.
func (c *cell) take() (env envelope, ok bool) {
	switch {
	case !c.exact:
		var n int
		c.batch, n = c.queue.Take()
		c.unseen = int32(max(n-1, 0))
		env, ok = c.batch.Pop()
	case c.shared != nil && len(c.shared.notices) > 0:
		env, c.shared.notices = c.shared.notices[0], c.shared.notices[1:]
		return env, true
	default:
		if env, ok = c.queue.Pop(&segments); env.req == isNotice {
			c.unseen++
		}
	}
	if c.shared != nil {
		c.madeRoom()
	}
	return env, ok
}
