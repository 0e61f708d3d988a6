package hostproxy

import (
	"strings"
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"5": 5 * time.Second, "0.5": 500 * time.Millisecond, "1m30s": 90 * time.Second, "0": time.Nanosecond,
		"": 0, "-1": 0, "-1s": 0, "soon": 0, "1.2.3": 0, ".": 0, "5 ": 0, "1e3": 0, "99999999999999": 0, "1m30": 0,
	} {
		if got, err := ParseDuration(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"5", "0.25", "2h", "-0", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text)
		if err != nil {
			return
		}
		if again, err := ParseDuration(d.String()); d <= 0 || again != d {
			t.Fatalf("%q gave %v, and then %v, %v", text, d, again, err)
		}
	})
}

func TestWithEnv(t *testing.T) {
	t.Setenv("PROXY_HEARTBEAT_STALE", "3")
	t.Setenv("PROXY_KILL_GRACE", "250ms")
	t.Setenv("PROXY_SHUTDOWN_GRACE", "9")
	cfg, err := Config{ShutdownGrace: time.Minute}.WithEnv()
	if err != nil || cfg.HeartbeatStale != 3*time.Second || cfg.KillGrace != 250*time.Millisecond || cfg.ShutdownGrace != time.Minute {
		t.Errorf("got %+v, %v", cfg, err)
	}
	t.Setenv("PROXY_KILL_GRACE", "soon")
	if _, err := (Config{}).WithEnv(); err == nil || !strings.Contains(err.Error(), `PROXY_KILL_GRACE: "soon"`) {
		t.Errorf("got %v", err)
	}
}

func TestDefaults(t *testing.T) {
	cfg, err := Config{Commands: []Command{{Path: "/usr/bin/git"}}}.resolve()
	if err != nil || cfg.HeartbeatStale != 5*time.Second || cfg.KillGrace != 5*time.Second ||
		cfg.ShutdownGrace != 30*time.Second || cfg.Commands[0].Name != "git" || cfg.StopTimeout() != 40*time.Second {
		t.Errorf("got %+v, %v", cfg, err)
	}
}

func TestValidate(t *testing.T) {
	for want, cfg := range map[string]Config{
		"KillGrace is -1s":            {KillGrace: -time.Second},
		"MaxActive is -1":             {MaxActive: -1},
		"would kill every request":    {HeartbeatStale: 5},
		"no Path":                     {Commands: []Command{{Name: "a"}}},
		"KEY=value":                   {Commands: []Command{{Path: "a", Env: []string{"A"}}}},
		`two commands are named "a"`:  {Commands: []Command{{Path: "/x/a"}, {Path: "/y/a"}}},
		"one directory serves one":    {Commands: []Command{{Path: "a", Dir: "/d"}, {Path: "b", Dir: "/d/"}}},
		"inside the shared directory": {Commands: []Command{{Path: "/d/a", Dir: "/d"}}},
		`"a.req" cannot name`:         {Commands: []Command{{Path: "a.req", Dir: "/d"}}},
		`"../a" cannot name`:          {Commands: []Command{{Name: "../a", Path: "a", Dir: "/d"}}},
	} {
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
