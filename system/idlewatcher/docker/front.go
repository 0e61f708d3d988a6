package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/moby/moby/api/types/events"
	"github.com/moby/moby/client"
	"go.uber.org/zap"

	"github.com/vigil/vigil/system/idlewatcher"
)

const (
	// settleTime lets Compose finish a batch of changes before they are read.
	settleTime  = 200 * time.Millisecond
	retryTime   = 2 * time.Second
	syncTimeout = time.Minute
)

// FrontConfig configures Engine.Front.
type FrontConfig struct {
	// StreamHost is the address on which TCP and UDP routes listen. The
	// default is 127.0.0.1.
	StreamHost string
	// Adjust, if set, may change each labelled container's settings.
	Adjust func(*idlewatcher.Container)
	// Logger gets each problem once. The default is the Manager's.
	Logger *zap.Logger
}

// Front stands before every container that has a proxy.idle_timeout label, and
// follows them as they are created, renamed and removed. As an http.Handler it
// chooses by host name; TCP and UDP routes get listeners of their own.
type Front struct {
	engine  *Engine
	manager *idlewatcher.Manager
	cfg     FrontConfig
	table   atomic.Pointer[table]
	cancel  context.CancelFunc
	running sync.WaitGroup

	// Only sync uses these.
	watched map[string]bool
	streams map[Route]func()
}

// table is the outcome of one sync. It is never modified afterwards.
type table struct {
	hosts    map[string]http.Handler
	routes   []Route
	problems []error
	// retry says that a problem may pass by itself.
	retry bool
}

// Front watches the labelled containers, and goes on following the engine
// until Close. A container with a bad label is left out: see Problems. One
// that the Manager watches already keeps its settings, and gets its routes.
func (e *Engine) Front(ctx context.Context, m *idlewatcher.Manager, cfg FrontConfig) (*Front, error) {
	cfg.StreamHost = cmp.Or(cfg.StreamHost, "127.0.0.1")
	cfg.Logger = cmp.Or(cfg.Logger, m.Logger())
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	f := &Front{engine: e, manager: m, cfg: cfg, cancel: cancel, watched: map[string]bool{}, streams: map[Route]func(){}}
	f.table.Store(&table{})
	if err := f.sync(ctx, life); err != nil {
		cancel()
		return nil, err
	}
	changed := make(chan struct{}, 1)
	f.running.Go(func() { f.listen(life, changed) })
	f.running.Go(func() { f.follow(life, changed) })
	return f, nil
}

// ServeHTTP gives a request for app.example.com to the alias app.example.com,
// or else to the alias app.
func (f *Front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := r.Host
	if bare, _, err := net.SplitHostPort(host); err == nil {
		host = bare
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	first, _, _ := strings.Cut(host, ".")
	hosts := f.table.Load().hosts
	for _, alias := range [...]string{host, first} {
		if handler, ok := hosts[alias]; ok {
			handler.ServeHTTP(w, r)
			return
		}
	}
	http.Error(w, fmt.Sprintf("no container has the name or alias %q", host), http.StatusNotFound)
}

// Routes returns the routes that are being served.
func (f *Front) Routes() []Route { return slices.Clone(f.table.Load().routes) }

// Problems returns what is wrong with the containers or routes left out.
func (f *Front) Problems() []error { return slices.Clone(f.table.Load().problems) }

// Close stops following the engine and closes the TCP and UDP routes. The
// watchers stay with the Manager.
func (f *Front) Close() {
	f.cancel()
	f.running.Wait()
}

func (f *Front) listen(ctx context.Context, changed chan<- struct{}) {
	for {
		// The watchers report a lost engine; here it is enough to come back.
		_ = f.engine.follow(ctx, make(client.Filters), func() {
			select {
			case changed <- struct{}{}:
			default:
			}
		}, func(action events.Action) bool {
			return action == events.ActionCreate || action == events.ActionDestroy || action == events.ActionRename
		})
		if !sleep(ctx, retryTime) {
			return
		}
	}
}

func (f *Front) follow(ctx context.Context, changed <-chan struct{}) {
	for failed := false; ; {
		var retry <-chan time.Time
		if failed || f.table.Load().retry {
			retry = time.After(retryTime)
		}
		select {
		case <-changed:
		case <-retry:
		case <-ctx.Done():
		}
		if !sleep(ctx, settleTime) {
			return
		}
		err := f.sync(ctx, ctx)
		if errors.Is(err, idlewatcher.ErrClosed) {
			return
		}
		if err != nil && !failed && ctx.Err() == nil {
			f.cfg.Logger.Error("cannot read the containers; keeping the routes", zap.Error(err))
		}
		failed = err != nil
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// sync makes the watchers and routes match the engine. Streams last for life.
func (f *Front) sync(ctx, life context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	p, err := f.engine.newPlan(ctx, func(name string) bool { return !f.watched[name] && isWatched(f.manager, name) })
	if err != nil {
		return err
	}
	next := &table{hosts: map[string]http.Handler{}}
	if next.problems, err = p.addFronted(ctx); err != nil {
		return err
	}
	next.retry = p.patchy
	if err := f.watch(ctx, p); errors.Is(err, idlewatcher.ErrClosed) {
		return err
	} else if joined, ok := err.(interface{ Unwrap() []error }); ok {
		next.problems = append(next.problems, joined.Unwrap()...)
	}
	var wanted []Route
	for _, name := range p.names() {
		if _, planned := p.containers[name]; planned && fronted(p.labels[name]) && isWatched(f.manager, name) {
			wanted = append(wanted, p.routes[name]...)
		}
	}
	for route, stop := range f.streams {
		if !slices.Contains(wanted, route) {
			stop()
			delete(f.streams, route)
		}
	}
	for _, route := range wanted {
		if err := f.open(life, next, route); err != nil {
			next.problems = append(next.problems, fmt.Errorf("container %q: %w", route.Container, err))
		} else {
			next.routes = append(next.routes, route)
		}
	}
	f.report(f.table.Swap(next), next)
	return nil
}

// watch adds and updates the plan's watchers, and removes those it has lost.
func (f *Front) watch(ctx context.Context, p *plan) error {
	var containers []idlewatcher.Container
	for _, name := range slices.Sorted(maps.Keys(p.containers)) {
		if p.keep(name) {
			continue
		}
		c := p.containers[name]
		if f.cfg.Adjust != nil && fronted(p.labels[name]) {
			f.cfg.Adjust(&c)
		}
		containers = append(containers, c)
		f.watched[name] = true
	}
	err := f.manager.WatchAll(containers...)
	// A dependency can go only after its dependents, hence the rounds.
	for progress := true; progress; {
		progress = false
		for name := range f.watched {
			if _, planned := p.containers[name]; planned {
				continue
			}
			if err := f.manager.Remove(ctx, name); err == nil || errors.Is(err, idlewatcher.ErrNotWatched) {
				delete(f.watched, name)
				progress = true
			}
		}
	}
	return err
}

func (f *Front) open(life context.Context, next *table, route Route) error {
	w, err := f.manager.Watcher(route.Container)
	if err != nil {
		return err
	}
	if route.isHTTP() {
		i := slices.IndexFunc(next.routes, func(r Route) bool { return r.isHTTP() && r.Alias == route.Alias })
		if i >= 0 {
			return fmt.Errorf("label %s: %q is taken by container %q: choose another", labelAliases, route.Alias, next.routes[i].Container)
		}
		handler, err := w.Proxy(route.Target)
		if err == nil {
			next.hosts[route.Alias] = handler
		}
		return err
	}
	port := strings.TrimPrefix(route.Target, route.scheme()+"://")
	if route.Listen == 0 {
		return fmt.Errorf("its %s route has no port to listen on: add a label such as proxy.port=12345%s, or proxy.scheme=http", route.scheme(), port)
	}
	if f.streams[route] != nil {
		return nil
	}
	serve, err := bind(w, route.scheme(), net.JoinHostPort(f.cfg.StreamHost, strconv.Itoa(route.Listen)), port)
	if err != nil {
		next.retry = true
		return err
	}
	ctx, cancel := context.WithCancel(life)
	done := make(chan struct{})
	f.streams[route] = func() { cancel(); <-done }
	f.running.Go(func() {
		defer close(done)
		if err := serve(ctx); err != nil && !errors.Is(err, idlewatcher.ErrClosed) {
			f.cfg.Logger.Error("route failed", zap.Error(err))
		}
	})
	return nil
}

func bind(w *idlewatcher.Watcher, network, listen, address string) (serve func(context.Context) error, err error) {
	if network == "udp" {
		conn, err := net.ListenPacket(network, listen)
		return func(ctx context.Context) error { return w.ServeUDP(ctx, conn, address) }, err
	}
	ln, err := net.Listen(network, listen)
	return func(ctx context.Context) error { return w.ServeTCP(ctx, ln, address) }, err
}

// report logs what is new.
func (f *Front) report(before, now *table) {
	for _, problem := range now.problems {
		if !slices.ContainsFunc(before.problems, func(old error) bool { return old.Error() == problem.Error() }) {
			f.cfg.Logger.Error("container or route left out", zap.Error(problem))
		}
	}
	for _, r := range now.routes {
		if !slices.Contains(before.routes, r) {
			f.cfg.Logger.Info("route added", zap.String("container", r.Container), zap.String("alias", r.Alias), zap.String("target", r.Target))
		}
	}
}
