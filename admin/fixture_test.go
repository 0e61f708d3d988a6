package admin

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/actor"
)

func TestMain(m *testing.M) {
	code := m.Run()
	// A gossip probe of a silent node outlives Shutdown by some seconds.
	leak := goleak.Find()
	for deadline := time.Now().Add(30 * time.Second); leak != nil && code == 0 && time.Now().Before(deadline); {
		leak = goleak.Find() // It waits a little itself.
	}
	if leak != nil && code == 0 {
		log.Fatal(leak)
	}
	os.Exit(code)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func start(tb testing.TB, cfg actor.Config) *actor.ActorSystem {
	tb.Helper()
	sys, err := actor.Start(tb.Context(), cfg)
	must(tb, err)
	tb.Cleanup(func() { must(tb, sys.Shutdown(context.Background())) })
	return sys
}

func handlerOf(tb testing.TB, sys *actor.ActorSystem) http.Handler {
	tb.Helper()
	h, err := New(sys, Config{})
	must(tb, err)
	return h
}

func get(h http.Handler, route string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	h.ServeHTTP(response, httptest.NewRequest(http.MethodGet, route, nil))
	return response
}

func read[T any](tb testing.TB, h http.Handler, route string) (value T) {
	tb.Helper()
	must(tb, json.Unmarshal(get(h, route).Body.Bytes(), &value))
	return value
}

type worker struct{}

type crash struct{}

func (crash) Handle(*actor.Context, *worker) error { return errors.New("on purpose") }

// block holds a worker, so that its mail piles up.
type block struct{ entered, release chan struct{} }

func (b block) Handle(*actor.Context, *worker) error {
	close(b.entered)
	<-b.release
	return nil
}

type nudge struct{}

func (nudge) Handle(*actor.Context, *worker) error { return nil }

func backlog(tb testing.TB, ref actor.Ref[*worker], n int) (release func()) {
	tb.Helper()
	b := block{make(chan struct{}), make(chan struct{})}
	must(tb, ref.Tell(b))
	<-b.entered
	release = sync.OnceFunc(func() { close(b.release) })
	tb.Cleanup(release)
	for range n {
		must(tb, ref.Tell(nudge{}))
	}
	return release
}

type pool struct {
	size    int
	workers *[]actor.Ref[*worker]
}

func (p *pool) Init(c *actor.Context) error {
	for range p.size {
		ref, err := actor.Spawn(c, func() *worker { return &worker{} })
		if err != nil {
			return err
		}
		*p.workers = append(*p.workers, ref)
	}
	return nil
}

func spawnPool(tb testing.TB, sys *actor.ActorSystem, name string, size int) (workers []actor.Ref[*worker]) {
	tb.Helper()
	_, err := actor.Spawn(sys, func() *pool { return &pool{size, &workers} }, actor.Named(name))
	must(tb, err)
	return workers
}
