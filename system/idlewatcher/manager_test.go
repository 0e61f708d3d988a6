package idlewatcher_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.yaml.in/yaml/v3"

	"github.com/vigil/vigil/system/idlewatcher"
)

func TestAskingTwiceReusesTheWatcher(t *testing.T) {
	simulate(t, func(r *rig) {
		b := r.add(app(), running)
		r.add(service("db", 0))
		b.is(ready)
		again := service("app", 5*time.Second, "db")
		again.Provider = r.fake("app")
		if w, err := r.Watch(again); err != nil || w != b.Watcher {
			t.Fatalf("got another watcher, or %v", err)
		}
		pass(5 * time.Second)
		r.did("start db", "stop app", "stop db")

		_, err := r.Watch(idlewatcher.Container{Name: "alias", Provider: r.fake("app")})
		wantError(r, err, nil, `already watched as "app"`)
		_, err = r.Watch(idlewatcher.Container{Name: "app", Provider: r.fake("other")})
		wantError(r, err, nil, "belongs to another fake container")
	})
}

func TestRemoveAndShutdownReleaseRequestsAndLeaveContainersAlone(t *testing.T) {
	simulate(t, func(r *rig) {
		ctx := context.Background()
		r.add(service("db", 0))
		first, second := r.add(service("first", time.Minute, "db"), checked), r.add(service("second", time.Minute), checked)
		held, alsoHeld := first.wakeAside(), second.wakeAside()
		first.is(starting)
		r.drain()

		wantError(r, r.Remove(ctx, "db"), nil, `"first" depends on it`)
		must(r, r.Remove(ctx, "first"))
		wantError(r, <-held, idlewatcher.ErrClosed)
		wantError(r, first.wake(), idlewatcher.ErrClosed)
		wantError(r, r.Remove(ctx, "first"), idlewatcher.ErrNotWatched)
		pass(20 * time.Second)

		must(r, r.sys.Shutdown(ctx))
		wantError(r, <-alsoHeld, idlewatcher.ErrClosed)
		_, err := r.Watch(idlewatcher.Container{Name: "late", Provider: r.fake("late")})
		wantError(r, err, idlewatcher.ErrClosed)
		r.did()
	})
}

type owned struct{ *fake }

func (o owned) Info() idlewatcher.ProviderInfo {
	return idlewatcher.ProviderInfo{Kind: "fake", ID: o.name, Owned: true}
}

func TestOwnedContainersStopWithTheManagerDependentsFirst(t *testing.T) {
	simulate(t, func(r *rig) {
		db, web := service("db", 0), service("web", 0, "db")
		slowWeb := r.fake("web")
		slowWeb.stopTakes = 50 * time.Second
		db.Provider, web.Provider = owned{r.fake("db")}, owned{slowWeb}
		must(r, r.WatchAll(web, db))
		began := time.Now()
		must(r, r.Stop(context.Background()))
		r.did("stop web", "stop db")
		if took := time.Since(began); took != 50*time.Second {
			t.Fatalf("took %s", took)
		}
	})
}

func TestBadSettingsNameTheCause(t *testing.T) {
	for says, c := range map[string]idlewatcher.Container{
		"negative":                   {IdleTimeout: -1},
		"use pause, stop or kill":    {StopMethod: "freeze"},
		`stop signal "SIGNAP"`:       {StopSignal: "SIGNAP"},
		"must begin with a slash":    {StartEndpoint: "start"},
		"no request could wake it":   {StartEndpoint: "/a/b", IgnorePaths: []string{"/a/*"}},
		"would ignore every request": {IgnoreUserAgents: []string{""}},
		"is not a URL":               {Target: "localhost:80"},
		"needs a port":               {Target: "tcp://db"},
		"needs the scheme":           {Target: "ftp://db:21"},
		"more than a scheme":         {Target: "http://db/app"},
		"needs an http":              {Target: "tcp://:1", HealthPath: "/up"},
		"use service_started":        {DependsOn: []idlewatcher.Dependency{{Name: "db", Condition: "up"}}},
	} {
		c.Name, c.Provider = "app", &fake{}
		wantError(t, c.Validate(), nil, `container "app"`, says)
	}
	wantError(t, idlewatcher.Container{Name: "app"}.Validate(), nil, "needs a provider")
	wantError(t, idlewatcher.Container{Provider: &fake{}}.Validate(), nil, "needs a name")
}

func FuzzValidate(f *testing.F) {
	f.Add("http://[::1]:80/", "sigint")
	f.Add("udp://:53", "-9")
	f.Fuzz(func(t *testing.T, target, signal string) {
		err := idlewatcher.Container{Name: "app", Provider: &fake{}, Target: target, StopSignal: signal}.Validate()
		if err != nil && !strings.HasPrefix(err.Error(), `container "app": `) {
			t.Fatalf("%q does not name the container", err)
		}
	})
}

func TestAContainerReadsFromYAML(t *testing.T) {
	var c idlewatcher.Container
	must(t, yaml.Unmarshal([]byte(`{name: app, idle_timeout: 15m, depends_on: [cache, "db:service_healthy", {name: queue}]}`), &c))
	if c.IdleTimeout != 15*time.Minute || !slices.Equal(c.DependsOn, needs("cache", "db:service_healthy", "queue")) {
		t.Fatalf("%+v", c)
	}
}

func TestMetrics(t *testing.T) {
	simulate(t, func(r *rig) {
		must(r, r.add(app()).wake())
		broken := r.add(service("broken", 0))
		broken.fail("start", errors.New("no"))
		wantError(r, broken.wake(), idlewatcher.ErrProvider)
		pass(time.Minute)
		must(r, testutil.CollectAndCompare(r.Collector(), strings.NewReader(`
# HELP vigil_idlewatcher_containers Watched containers, by state.
# TYPE vigil_idlewatcher_containers gauge
vigil_idlewatcher_containers{state="error"} 1
vigil_idlewatcher_containers{state="napping"} 1
vigil_idlewatcher_containers{state="ready"} 0
vigil_idlewatcher_containers{state="starting"} 0
# HELP vigil_idlewatcher_wakes_total Wakes, by result.
# TYPE vigil_idlewatcher_wakes_total counter
vigil_idlewatcher_wakes_total{result="error"} 1
vigil_idlewatcher_wakes_total{result="ready"} 1
`), "vigil_idlewatcher_containers", "vigil_idlewatcher_wakes_total"))
	})
}

// Requests arrive at whole seconds, so many coincide with a timeout or a stop.
func TestNoRequestMeetsASleepingContainerAndAllSleepInTheEnd(t *testing.T) {
	for seed := range uint64(20) {
		simulate(t, func(r *rig) {
			db := r.add(service("db", 0), slow(time.Second))
			api := r.add(service("api", 2*time.Second, "db:service_healthy"), slow(time.Second))
			web := r.add(service("web", time.Second, "api"), slow(time.Second))
			chain := []box{web, api, db}
			var clients sync.WaitGroup
			for client := range uint64(3) {
				random := rand.New(rand.NewPCG(seed, client))
				clients.Go(func() {
					for range 20 {
						time.Sleep(time.Duration(random.IntN(20)) * time.Second)
						from := random.IntN(2)
						release, err := chain[from].Hold(context.Background())
						if err != nil {
							r.Errorf("seed %d: %v", seed, err)
							return
						}
						time.Sleep(time.Duration(random.IntN(3)) * time.Second)
						for _, b := range chain[from:] {
							if seen, _ := b.fake.Status(context.Background()); seen.Phase != idlewatcher.Running {
								r.Errorf("seed %d: %s does not run during a request", seed, b.name)
							}
						}
						release()
					}
				})
			}
			clients.Wait()
			pass(time.Minute)
			for _, b := range chain {
				b.is(napping)
			}
		})
	}
}
