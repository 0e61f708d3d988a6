package proxmox_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/system/idlewatcher/proxmox"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// host serves container 101 of node pve1. An action takes effect only when its
// task is polled the second time, so a client must wait for it.
type host struct {
	*httptest.Server
	cfg proxmox.Config

	mu      sync.Mutex
	running bool
	exit    string
	actions []string
	polls   map[string]int
}

func newHost(t *testing.T) *host {
	h := &host{exit: "OK", polls: map[string]int{}}
	mux := http.NewServeMux()
	handle := func(pattern string, answer func(*http.Request) (any, error)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			h.mu.Lock()
			defer h.mu.Unlock()
			if r.Header.Get("Authorization") != "PVEAPIToken=vigil@pve!idle=s3cret" {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			data, err := answer(r)
			body := map[string]any{"data": data}
			if err != nil {
				w.WriteHeader(http.StatusInternalServerError)
				body["message"] = err.Error()
			}
			_ = json.NewEncoder(w).Encode(body)
		})
	}
	const node = "/api2/json/nodes/pve1"
	handle("GET "+node+"/lxc/101/status/current", func(*http.Request) (any, error) {
		return map[string]any{"vmid": 101, "status": map[bool]string{true: "running", false: "stopped"}[h.running]}, nil
	})
	handle("GET "+node+"/lxc/101/interfaces", func(*http.Request) (any, error) {
		return []map[string]string{{"name": "lo", "inet": "127.0.0.1/8"}, {"name": "docker0", "inet": "198.51.100.1/24"}, {"name": "eth0", "inet": "192.0.2.5/24"}}, nil
	})
	rouses := func(action string) bool { return action == "start" || action == "resume" }
	handle("POST "+node+"/lxc/101/status/{action}", func(r *http.Request) (any, error) {
		action := r.PathValue("action")
		if rouses(action) == h.running {
			return nil, fmt.Errorf("CT 101 cannot %s now", action)
		}
		body, _ := io.ReadAll(r.Body)
		h.actions = append(h.actions, action+string(body))
		return fmt.Sprintf("UPID:pve1:%08X:00000001:65000000:vz%s:101:vigil@pve!idle:", len(h.actions), action), nil
	})
	handle("GET "+node+"/tasks/{upid}/status", func(r *http.Request) (any, error) {
		upid := r.PathValue("upid")
		if h.polls[upid]++; h.polls[upid] == 1 {
			return map[string]any{"upid": upid, "status": "running"}, nil
		}
		if h.exit == "OK" {
			h.running = rouses(strings.TrimPrefix(strings.Split(upid, ":")[5], "vz"))
		}
		return map[string]any{"upid": upid, "status": "stopped", "exitstatus": h.exit}, nil
	})
	h.Server = httptest.NewUnstartedServer(mux)
	h.Config.ErrorLog = log.New(io.Discard, "", 0)
	h.StartTLS()
	t.Cleanup(h.Close)
	ca := filepath.Join(t.TempDir(), "ca.pem")
	must(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: h.Certificate().Raw}), 0o600))
	h.cfg = proxmox.Config{URL: h.URL, TokenID: "vigil@pve!idle", Secret: "s3cret", Node: "pve1", VMID: 101, CAFile: ca, PollInterval: 20 * time.Millisecond}
	return h
}

func (h *host) locked(do func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	do()
}

func watch(t *testing.T, cfg proxmox.Config, c idlewatcher.Container) *idlewatcher.Watcher {
	sys, err := actor.Start(t.Context(), actor.Config{})
	must(t, err)
	t.Cleanup(func() { must(t, sys.Shutdown(context.Background())) })
	m, err := idlewatcher.Start(sys, idlewatcher.Config{})
	must(t, err)
	c.Name, c.WakeTimeout = "ct", testenv.Patience
	c.Provider, err = proxmox.New(cfg)
	must(t, err)
	w, err := m.Watch(c)
	must(t, err)
	return w
}

func becomes(t *testing.T, w *idlewatcher.Watcher, state idlewatcher.State) {
	t.Helper()
	testenv.Eventually(t, string(state), func() bool { return w.Status().State == state })
}

func TestStopMethods(t *testing.T) {
	for method, want := range map[idlewatcher.StopMethod][]string{
		"stop":  {"start", `shutdown{"forceStop":true,"timeout":60}`, "start"},
		"kill":  {"start", "stop", "start"},
		"pause": {"start", "suspend", "resume"},
	} {
		t.Run(string(method), func(t *testing.T) {
			t.Parallel()
			h := newHost(t)
			w := watch(t, h.cfg, idlewatcher.Container{StopMethod: method, IdleTimeout: time.Millisecond})
			must(t, w.Wake(t.Context()))
			becomes(t, w, idlewatcher.StateNapping)
			release, err := w.Hold(t.Context())
			must(t, err)
			defer release()
			h.locked(func() {
				if !h.running || !slices.Equal(h.actions, want) {
					t.Fatalf("running: %t after %q, want %q", h.running, h.actions, want)
				}
			})
		})
	}
}

func TestPollingNoticesChangesFromOutsideAndALostHost(t *testing.T) {
	h := newHost(t)
	w := watch(t, h.cfg, idlewatcher.Container{})
	h.locked(func() { h.running = true })
	becomes(t, w, idlewatcher.StateReady)
	h.locked(func() { h.running = false })
	becomes(t, w, idlewatcher.StateNapping)
	h.Close()
	becomes(t, w, idlewatcher.StateError)
}

func TestFailuresSayWhy(t *testing.T) {
	for says, spoil := range map[string]func(*host){
		"startup for container '101' failed": func(h *host) { h.exit = "startup for container '101' failed" },
		"not authorized":                     func(h *host) { h.cfg.Secret = "wrong-secret" },
		"certificate":                        func(h *host) { h.cfg.CAFile = "" },
	} {
		h := newHost(t)
		h.locked(func() { spoil(h) })
		err := watch(t, h.cfg, idlewatcher.Container{}).Wake(t.Context())
		if !errors.Is(err, idlewatcher.ErrProvider) || !strings.Contains(err.Error(), says) || strings.Contains(err.Error(), h.cfg.Secret) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestStatusHasTheAddress(t *testing.T) {
	h := newHost(t)
	h.locked(func() { h.running = true })
	h.cfg.URL, h.cfg.CAFile, h.cfg.Insecure = h.URL+"/api2/json/", "", true
	p, err := proxmox.New(h.cfg)
	must(t, err)
	if seen, err := p.Status(t.Context()); err != nil || seen.Host != "192.0.2.5" {
		t.Fatalf("%+v, %v", seen, err)
	}
}

func TestNewRefusesBadSettings(t *testing.T) {
	good := newHost(t).cfg
	for says, spoil := range map[string]func(*proxmox.Config){
		"bad URL":   func(c *proxmox.Config) { c.URL = "pve:8006" },
		"API token": func(c *proxmox.Config) { c.TokenID = "root@pam" },
		"bad node":  func(c *proxmox.Config) { c.Node = "a/b" },
		"bad VMID":  func(c *proxmox.Config) { c.VMID = 0 },
		"CA file":   func(c *proxmox.Config) { c.CAFile += ".gone" },
	} {
		cfg := good
		spoil(&cfg)
		if _, err := proxmox.New(cfg); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}
