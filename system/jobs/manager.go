package jobs

import (
	"context"
	"maps"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
)

// manager is the node's system actor. It claims jobs up to the concurrency
// limit and gives each to a worker, its child.
type manager struct {
	q    *Queue
	self actor.Ref[*manager]
	// life outlasts the mailbox, so that outcomes and check-ins are still written
	// while the node stops.
	life    context.Context
	endLife context.CancelFunc
	loops   sync.WaitGroup
	busy    sync.WaitGroup // the round and the runs

	runs map[attemptID]*run
	// One round of database work runs at a time. These ask for the next.
	inRound, wantRound, wantCheck bool
}

func (m *manager) Init(c *actor.Context) error {
	m.self, m.runs = actor.Self[*manager](c), map[attemptID]*run{}
	m.life, m.endLife = context.WithCancel(context.Background())
	events := c.System().SubscribeEvents()
	m.loops.Go(func() {
		defer events.Close()
		m.q.presenceLoop(m.life, events.C)
	})
	m.loops.Go(func() { m.q.sweepLoop(m.life) })
	if len(m.q.kinds) == 0 {
		return nil
	}
	actor.Every(c, tick, poll{})
	return poll{}.Handle(c, m)
}

type poll struct{}

func (poll) Handle(c *actor.Context, m *manager) error {
	m.wantCheck = true
	return wake{}.Handle(c, m)
}

type wake struct{}

func (wake) Handle(c *actor.Context, m *manager) error {
	m.q.waking.Store(false)
	m.wantRound = true
	m.startRound(c)
	return nil
}

func (m *manager) startRound(c *actor.Context) {
	free := m.q.concurrency - len(m.runs)
	if m.inRound || !m.wantRound || free == 0 && !m.wantCheck {
		return
	}
	select {
	case <-c.System().Stopping():
		return
	default:
	}
	var known map[attemptID]*run
	if m.wantCheck {
		known = maps.Clone(m.runs)
	}
	m.inRound, m.wantRound, m.wantCheck = true, false, false
	// Not actor.Async: a claim cut short by a stop could commit after the hand-back.
	m.busy.Go(func() {
		ctx, cancel := context.WithTimeout(m.life, queryTimeout)
		defer cancel()
		if known != nil {
			m.q.trouble("check running attempts", m.q.reconcile(ctx, known))
		}
		runs, err := m.q.claim(ctx, free)
		m.q.trouble("claim", err)
		_ = m.self.Send(m.life, claimed{runs}) // if stopping, Terminate hands them back
	})
}

type claimed struct{ runs []*run }

func (msg claimed) Handle(c *actor.Context, m *manager) error {
	m.inRound = false
	for _, r := range msg.runs {
		r.ctx, r.cancel = context.WithCancelCause(context.WithValue(m.life, currentKey{}, r.id))
		ref, err := spawnWorker(c, r)
		if err != nil {
			// The next check, or Terminate, finds it without a run and hands it back.
			r.cancel(err)
			m.q.log.Debug("job not started", zap.Int64("job", int64(r.id.job)), zap.Error(err))
			continue
		}
		m.runs[r.id] = r
		m.q.metrics.running.Inc()
		m.busy.Go(func() {
			m.q.execute(m.life, r)
			m.q.metrics.running.Dec()
			_ = ref.Tell(dismiss{})
			_ = m.self.Send(m.life, returned{r.id})
		})
	}
	m.startRound(c)
	return nil
}

// returned frees a slot. A function that ignores its context keeps its slot.
type returned struct{ id attemptID }

func (msg returned) Handle(c *actor.Context, m *manager) error {
	delete(m.runs, msg.id)
	return wake{}.Handle(c, m)
}

type interrupt struct {
	id    attemptID
	cause error
}

func (msg interrupt) Handle(_ *actor.Context, m *manager) error {
	if r := m.runs[msg.id]; r != nil {
		r.cancel(msg.cause)
	}
	return nil
}

// Terminate runs once the workers have stopped, which cancelled their jobs.
func (m *manager) Terminate(c *actor.Context, _ error) {
	defer close(m.q.stopped)
	idle := make(chan struct{})
	go func() { // lingers only as long as a job that ignores its context
		m.busy.Wait()
		close(idle)
	}()
	select {
	case <-idle:
	case <-time.After(m.q.grace):
	case <-c.Context().Done():
	}
	m.handBack()
	m.endLife()
	m.loops.Wait()
}

// handBack is worth a try even after Shutdown has run out of time.
func (m *manager) handBack() {
	ctx, cancel := context.WithTimeout(m.life, 3*time.Second)
	defer cancel()
	for {
		ended, err := m.q.store.releaseAll(ctx, m.q.self.boot)
		m.q.report(ended)
		if err == nil {
			return
		}
		if len(m.runs) == 0 && !m.inRound {
			return // nothing known to wait for
		}
		if !pause(ctx, retryPause) {
			m.q.log.Warn("could not hand unfinished jobs back; they will be abandoned and retried", zap.Error(err))
			return
		}
	}
}
