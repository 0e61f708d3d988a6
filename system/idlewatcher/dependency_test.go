package idlewatcher_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/vigil/vigil/system/idlewatcher"
)

func needs(names ...string) []idlewatcher.Dependency {
	deps := make([]idlewatcher.Dependency, len(names))
	for i, name := range names {
		if err := deps[i].UnmarshalText([]byte(name)); err != nil {
			panic(err)
		}
	}
	return deps
}

func service(name string, idle time.Duration, deps ...string) idlewatcher.Container {
	return idlewatcher.Container{Name: name, IdleTimeout: idle, DependsOn: needs(deps...)}
}

func TestAChainWakesFromTheBottomAndSleepsFromTheTop(t *testing.T) {
	simulate(t, func(r *rig) {
		r.add(service("db", 0), slow(time.Second))
		r.add(service("api", 0, "db"), slow(time.Second))
		web := r.add(service("web", time.Minute, "api"), slow(time.Second))
		for range 2 {
			must(r, web.wake())
			r.did("start db", "start api", "start web")
			pass(time.Minute)
			r.did("stop web")
			pass(time.Second)
			r.did("stop api")
			pass(2 * time.Second)
			r.did("stop db")
		}
	})
}

func TestIndependentDependenciesWakeSideBySide(t *testing.T) {
	simulate(t, func(r *rig) {
		r.add(service("disk", 0), slow(time.Second))
		r.add(service("db", 0, "disk"), slow(5*time.Second))
		r.add(service("cache", 0, "disk"), slow(5*time.Second))
		began := time.Now()
		must(r, r.add(service("app", time.Minute, "db", "cache")).wake())
		if took, calls := time.Since(began), r.drain(); took != 6*time.Second || len(calls) != 4 {
			t.Fatalf("took %s for %q", took, calls)
		}
	})
}

func TestConditions(t *testing.T) {
	simulate(t, func(r *rig) {
		db := r.add(service("db", 0), checked)
		must(r, r.add(service("eager", time.Hour, "db:service_started")).wake())
		db.is(starting)

		patient := service("patient", time.Hour, "db:service_healthy")
		patient.WakeTimeout = 5 * time.Minute
		b := r.add(patient)
		result := b.wakeAside()
		pass(4 * time.Minute) // Far past the 30 s that db would allow itself.
		r.did("start db", "start eager")
		db.turn(idlewatcher.Healthy)
		must(r, <-result)

		db.turn(idlewatcher.Unhealthy)
		b.is(failed)
		if eager, _ := r.Watcher("eager"); eager.Status().State != ready {
			t.Fatal("a dependent that asked only for a start was failed")
		}
	})
}

func TestASharedDependencyStaysForThoseAwake(t *testing.T) {
	simulate(t, func(r *rig) {
		db := r.add(service("db", time.Second), running)
		r.add(service("brief", time.Minute, "db"), running)
		r.add(service("long", time.Hour, "db"), running)
		pass(time.Minute)
		r.did("stop brief")
		if got := db.status().NeededBy; !slices.Equal(got, []string{"long"}) {
			t.Fatalf("needed by %q", got)
		}
		pass(time.Hour)
		r.did("stop long", "stop db")
	})
}

func TestADependencyWithTrafficOfItsOwnFollowsItsOwnTimeout(t *testing.T) {
	simulate(t, func(r *rig) {
		api, forever := r.add(service("api", time.Hour)), r.add(service("forever", 0))
		must(r, r.add(service("web", time.Minute, "api", "forever")).wake())
		must(r, errors.Join(api.wake(), forever.wake()))
		r.drain()
		pass(59 * time.Minute)
		r.did("stop web")
		pass(100 * time.Hour)
		r.did("stop api")
	})
}

func TestAFailedDependencyFailsTheWake(t *testing.T) {
	simulate(t, func(r *rig) {
		db, cache := r.add(service("db", 0)), r.add(service("cache", 0))
		b := r.add(service("app", time.Hour, "db", "cache"))
		db.fail("start", errors.New("disk full"))
		wantError(r, b.wake(), idlewatcher.ErrDependency, `"app"`, `"db"`, "disk full")
		cache.is(ready)
		pass(11 * time.Second)
		cache.is(napping)
		if calls := r.drain(); slices.Contains(calls, "start app") {
			t.Fatalf("did %q", calls)
		}
		db.fail("start", nil)
		must(r, b.wake())
	})
}

func TestATimeoutNamesTheDependency(t *testing.T) {
	simulate(t, func(r *rig) {
		db := service("db", 0)
		db.WakeTimeout = time.Hour
		r.add(db, checked)
		wantError(r, r.add(service("app", time.Hour, "db:service_healthy")).wake(), idlewatcher.ErrWakeTimeout, `dependency "db"`)
	})
}

func TestADependencyStoppedFromOutsideIsWokenByTheNextRequest(t *testing.T) {
	simulate(t, func(r *rig) {
		db := r.add(service("db", 0), running)
		r.add(service("api", 0, "db"), running)
		web := r.add(service("web", time.Hour, "api"), running)
		web.is(ready)
		db.exit()
		pass(time.Minute)
		web.is(failed)
		r.did()
		must(r, web.wake())
		r.did("start db")
	})
}

func TestDependenciesOutliveARestartFromOutsideButNotAStop(t *testing.T) {
	simulate(t, func(r *rig) {
		db := r.add(service("db", 0), running)
		b := r.add(service("app", time.Hour, "db"), running)
		b.is(ready)
		b.exit()
		pass(5 * time.Second)
		b.boot()
		pass(time.Minute)
		r.did()
		b.exit()
		pass(10 * time.Second)
		r.did("stop db")

		db.boot() // Nobody needs it, but it is not ours to stop.
		pass(time.Hour)
		r.did()
	})
}

func TestACycleIsRefusedByName(t *testing.T) {
	simulate(t, func(r *rig) {
		with := func(c idlewatcher.Container) idlewatcher.Container { c.Provider = r.fake(c.Name); return c }
		err := r.WatchAll(with(service("a", 0, "b")), with(service("b", 0, "c")), with(service("c", 0, "a")),
			with(service("self", 0, "self")), with(service("web", 0, "db")), with(service("db", 0)))
		wantError(r, err, idlewatcher.ErrCycle, "a -> b -> c -> a", "self -> self")
		if got := r.Statuses(); len(got) != 2 || got[0].Name != "db" || got[1].Name != "web" {
			t.Fatalf("watching %+v", got)
		}
		_, err = r.Watch(with(service("db", 0, "web")))
		wantError(r, err, idlewatcher.ErrCycle, "db -> web -> db")
		_, err = r.Watch(with(service("lonely", 0, "nobody")))
		wantError(r, err, idlewatcher.ErrNotWatched, `"lonely"`, `"nobody"`)
	})
}

func FuzzDependency(f *testing.F) {
	f.Add("db:service_healthy")
	f.Add(" : ")
	f.Fuzz(func(t *testing.T, text string) {
		var first, second idlewatcher.Dependency
		if first.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := second.UnmarshalText([]byte(first.Name + ":" + string(first.Condition))); err != nil || first != second {
			t.Fatalf("%+v became %+v, %v", first, second, err)
		}
	})
}
