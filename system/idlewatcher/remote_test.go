package idlewatcher_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/transport/tcp"
)

func TestWakeAndStatusFromAnotherNode(t *testing.T) {
	node := func(name string, join ...string) *rig {
		return newRigOn(t, actor.Config{
			Name:      name,
			Cluster:   &actor.ClusterConfig{Bind: "127.0.0.1:0", Join: join, Transport: tcp.New()},
			Heartbeat: actor.HeartbeatConfig{Timeout: testenv.Patience},
		})
	}
	home := node("home")
	away := node("away", home.sys.Addr())
	c := app()
	c.WakeTimeout = testenv.Patience
	b := home.add(c, checked)
	home.add(service("broken", 0)).fail("start", errors.New("disk full"))

	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	remote, err := idlewatcher.Lookup(ctx, away.sys, "home")
	must(t, err)
	woke := make(chan error)
	go func() { woke <- remote.Wake(ctx, "app") }()
	b.becomes(starting)
	if s, err := remote.Status(ctx, "app"); err != nil || s.State != starting || s.Held != 1 || s.Provider != "fake" {
		t.Fatalf("during the wake: %+v, %v", s, err)
	}
	b.healthyOnceStarted()
	must(t, <-woke)
	wantError(t, remote.Wake(ctx, "broken"), idlewatcher.ErrProvider, "disk full")
	wantError(t, remote.Wake(ctx, "nobody"), idlewatcher.ErrNotWatched, `node "home" has no "nobody"`)
	all, err := remote.Statuses(ctx)
	if err != nil || len(all) != 2 || all[0].SleepsAt.IsZero() || all[1].State != failed || !all[1].SleepsAt.IsZero() {
		t.Fatalf("%+v, %v", all, err)
	}

	b.exit()
	b.becomes(napping)
	go func() { woke <- remote.Wake(ctx, "app") }()
	b.holds(1)
	must(t, home.Stop(ctx))
	if err := <-woke; err == nil || ctx.Err() != nil {
		t.Fatalf("with the manager stopped: %v", err)
	}
}

func TestARemoteWakeMayOutlastTheDefaultOfAsk(t *testing.T) {
	simulate(t, func(r *rig) {
		b := r.add(app(), slow(20*time.Second))
		remote, err := idlewatcher.Lookup(context.Background(), r.sys, r.sys.Name())
		must(r, err)
		must(r, remote.Wake(context.Background(), "app"))
		b.is(ready)
	})
}
