package sessions

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/vigil/vigil/internal/bubble"
	"github.com/vigil/vigil/system/sessions/internal/probe"
)

const interval = 30 * time.Second

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// removals records the calls of OnRemove.
type removals struct {
	mu    sync.Mutex
	calls []string
}

func (r *removals) record(s *Session[int], reason Reason) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, s.ID()+" "+string(reason))
}

func (r *removals) want(t *testing.T, want ...string) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Sort(r.calls); !slices.Equal(r.calls, want) {
		t.Fatalf("removed %q, want %q", r.calls, want)
	}
}

func TestDeadSessionIsRemovedOnce(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var removed removals
		core, logs := observer.New(zap.WarnLevel)
		conn := &fakeConn{}
		m := start(t, Config[int]{Logger: zap.New(core), MetricPrefix: "mcp_", OnRemove: func(s *Session[int], why Reason) {
			if conn.closes.Load() != 1 {
				t.Error("OnRemove ran before Close")
			}
			removed.record(s, why)
		}})
		s, err := m.Add("a", conn, 7)
		must(t, err)
		pass(2 * interval)
		if got, ok := m.Get("a"); !ok || got.Value() != 7 || len(m.List()) != 1 || s.Reason() != "" {
			t.Fatal("the live session is not found")
		}

		conn.dead.Store(true)
		pass(interval)
		removed.want(t, "a dead")
		if _, ok := m.Get("a"); ok || s.Context().Err() == nil || s.Reason() != Dead || s.Remove() {
			t.Error("the session lives on")
		}
		pass(3 * interval)
		removed.want(t, "a dead")
		if logs.Len() != 1 || logs.All()[0].ContextMap()["session"] != "a" {
			t.Errorf("warnings: %v", logs.All())
		}

		registry := prometheus.NewPedanticRegistry()
		must(t, registry.Register(m.Collector()))
		families, err := registry.Gather()
		must(t, err)
		var got []string
		for _, family := range families {
			metric := family.GetMetric()[0]
			got = append(got, fmt.Sprint(family.GetName(), " ", metric.GetCounter().GetValue()+float64(metric.GetHistogram().GetSampleCount())))
		}
		want := []string{"mcp_session_dead_detected_total 1", "mcp_session_heartbeat_checks_total 3", "mcp_session_liveness_check_duration_seconds 3"}
		if !slices.Equal(got, want) {
			t.Errorf("metrics %q, want %q", got, want)
		}
	})
}

func TestRemovalsRace(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		const due = interval / maxSlots
		m := start(t, Config[int]{MaxAge: due, OnRemove: func(*Session[int], Reason) { calls.Add(1) }})
		conn := &fakeConn{}
		conn.dead.Store(true)
		for i := range 100 {
			s := add(t, m, strconv.Itoa(i), conn)
			time.AfterFunc(due, func() { s.Remove() })
		}
		pass(interval)
		if calls.Load() != 100 || conn.closes.Load() != 1 {
			t.Errorf("%d callbacks, %d closes", calls.Load(), conn.closes.Load())
		}
	})
}

func TestChecksAreSpread(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		m := start(t, Config[int]{})
		for i := range 900 {
			add(t, m, strconv.Itoa(i), &fakeConn{})
		}
		for tenth := 1; tenth <= 20; tenth++ {
			pass(interval / 10)
			if got := testutil.ToFloat64(m.metrics.checks); got != float64(90*tenth) {
				t.Fatalf("%v checks after %d tenths of the interval", got, tenth)
			}
		}
	})
}

func TestHungChecksAreBoundedAndBlockNothing(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		m := start(t, Config[int]{MaxConcurrentChecks: 4})
		var running atomic.Int64
		for i := range 300 {
			add(t, m, strconv.Itoa(i), &fakeConn{check: func(ctx context.Context) bool {
				if running.Add(1) > 4 {
					t.Error("the bound is passed")
				}
				defer running.Add(-1)
				if deadline, _ := ctx.Deadline(); time.Until(deadline) != 5*time.Second {
					t.Errorf("the check has %v", time.Until(deadline))
				}
				<-ctx.Done()
				return false // too late to count
			}})
		}
		pass(time.Second)
		if running.Load() != 4 {
			t.Errorf("%d checks run", running.Load())
		}
		before := time.Now()
		add(t, m, "new", &fakeConn{})
		if s, ok := m.Get("new"); !ok || !s.Remove() || time.Since(before) != 0 {
			t.Error("adding, finding or removing waited")
		}
		pass(20 * interval)
		if m.Len() != 300 {
			t.Errorf("%d sessions are left", m.Len())
		}
	})
}

// Every connection goes through two unanswered pings at once.
func TestOutageIsClearedWithinTwoIntervals(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		m := start(t, Config[int]{Timeout: interval, MaxConcurrentChecks: 1})
		for i := range 10_000 {
			pings := 0
			add(t, m, strconv.Itoa(i), &fakeConn{check: func(ctx context.Context) bool {
				probe.VisitOf(ctx).Again = time.Now().Add(m.timing.Wait)
				pings++
				return pings <= 2
			}})
		}
		pass(2*m.timing.Wait - 1)
		if m.Len() != 10_000 {
			t.Errorf("a follow-up came early: %d are left", m.Len())
		}
		pass(2*interval - 2*m.timing.Wait)
		if m.Len() != 0 {
			t.Errorf("%d are left", m.Len())
		}
	})
}

func TestScheduleCatchesUpOnceAfterAStall(t *testing.T) {
	now := time.Now()
	s := newSchedule(now, interval)
	for range 250 {
		s.add(&fakeConn{})
	}
	now = now.Add(1000 * time.Hour)
	for _, want := range []int{250, 0} {
		s.advance(now)
		got := 0
		for e, _ := s.take(); e != nil; e, _ = s.take() {
			s.finish(e, time.Time{})
			got++
		}
		if got != want {
			t.Errorf("%d checks, want %d", got, want)
		}
	}
}

func TestSharedConnection(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var removed removals
		m := start(t, Config[int]{OnRemove: removed.record})
		conn := &fakeConn{}
		add(t, m, "a", conn)
		add(t, m, "b", conn)
		add(t, m, "c", conn).Remove()
		pass(interval)
		if conn.checks.Load() != 1 || conn.closes.Load() != 0 {
			t.Errorf("%d checks, %d closes", conn.checks.Load(), conn.closes.Load())
		}
		conn.dead.Store(true)
		pass(interval)
		removed.want(t, "a dead", "b dead", "c removed")
		if conn.closes.Load() != 1 || testutil.ToFloat64(m.metrics.dead) != 2 {
			t.Errorf("%d closes, %v dead", conn.closes.Load(), testutil.ToFloat64(m.metrics.dead))
		}
	})
}

func TestSessionLivesWhileAnyConnectionDoes(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		m := start(t, Config[int]{})
		first, second := &fakeConn{}, &fakeConn{}
		s := add(t, m, "a", first)
		must(t, s.Attach(second))
		must(t, s.Attach(second))
		first.dead.Store(true)
		pass(interval)
		if s.Reason() != "" || first.closes.Load() != 1 {
			t.Fatalf("reason %q, %d closes", s.Reason(), first.closes.Load())
		}
		second.dead.Store(true)
		pass(interval)
		if err := s.Attach(&fakeConn{}); s.Reason() != Dead || !errors.Is(err, ErrEnded) {
			t.Errorf("reason %q, Attach: %v", s.Reason(), err)
		}
	})
}

func TestIdleAndAgeLimitsApplyWithChecksOff(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var removed removals
		m := start(t, Config[int]{Disabled: true, IdleTimeout: time.Minute, MaxAge: 3 * time.Minute, OnRemove: removed.record})
		conn := &fakeConn{}
		conn.dead.Store(true)
		add(t, m, "quiet", conn)
		busy := add(t, m, "busy", &fakeConn{})
		pass(time.Minute - 1)
		removed.want(t)
		busy.Touch()
		pass(1)
		removed.want(t, "quiet idle")
		for range 4 {
			removed.want(t, "quiet idle")
			busy.Touch()
			pass(30 * time.Second)
		}
		removed.want(t, "busy expired", "quiet idle")
		if conn.checks.Load() != 0 || conn.closes.Load() != 1 {
			t.Errorf("%d checks, %d closes", conn.checks.Load(), conn.closes.Load())
		}
	})
}

func TestPanicsAreContained(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.ErrorLevel)
		m := start(t, Config[int]{Logger: zap.New(core), OnRemove: func(*Session[int], Reason) { panic("callback") }})
		s := add(t, m, "a", &fakeConn{check: func(context.Context) bool { panic("check") }})
		pass(2 * interval)
		if !s.Remove() {
			t.Error("a panic counted as death")
		}
		synctest.Wait()
		if logs.Len() != 3 {
			t.Errorf("logged %v", logs.All())
		}
	})
}

type sliceConn struct {
	Conn
	_ []byte
}

func TestRefusals(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		m := start(t, Config[int]{MaxSessions: 2, OnRemove: func(*Session[int], Reason) { <-release }})
		conn := &fakeConn{}
		refused := func(id string, conn Conn, want string) {
			t.Helper()
			if _, err := m.Add(id, conn, 0); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		refused("", conn, "1 to 1024 bytes")
		refused(strings.Repeat("x", 1025), conn, "1 to 1024 bytes")
		refused("a", nil, "is nil")
		refused("a", sliceConn{}, "pass a pointer")
		a, b := add(t, m, "a", &fakeConn{}), add(t, m, "b", &fakeConn{})
		refused("a", conn, ErrExists.Error())
		refused("c", conn, "raise Config.MaxSessions")
		for range maxConns - 1 {
			must(t, a.Attach(&fakeConn{}))
		}
		if err := a.Attach(conn); !errors.Is(err, ErrFull) {
			t.Errorf("Attach past the limit: %v", err)
		}
		a.Remove()
		b.Remove()
		add(t, m, "a", &fakeConn{}).Remove()
		refused("a", conn, "still wait for Close or OnRemove")
		if conn.closes.Load() != 0 {
			t.Error("a refused connection was closed")
		}
	})
}

func TestConfigErrors(t *testing.T) {
	for want, cfg := range map[string]Config[int]{
		"MaxAge is negative":   {MaxAge: -1},
		"give it a unit":       {Interval: 30},
		"longer than Interval": {Interval: time.Second, Timeout: 2 * time.Second},
		"MetricPrefix":         {MetricPrefix: "my-app"},
	} {
		if _, err := cfg.withDefaults(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
