package idlewatcher_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/idlewatcher"
)

var hello = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hello") })

// call serves one request without a socket. headers are names and values in turn.
func (b box) call(method, path string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, path, nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	w := httptest.NewRecorder()
	b.Handler(hello).ServeHTTP(w, r)
	return w
}

func answers(tb testing.TB, w *httptest.ResponseRecorder, code int, says string) {
	tb.Helper()
	if w.Code != code || !strings.Contains(w.Body.String(), says) {
		tb.Fatalf("got %d %q, want %d with %q", w.Code, w.Body, code, says)
	}
}

const page = "<!doctype html>"

func TestOnlyABrowserThatOpensAPageGetsTheLoadingPage(t *testing.T) {
	for name, tc := range map[string]struct {
		method  string
		headers []string
		noPage  bool
		want    string
	}{
		"browser":   {"GET", []string{"Accept", "text/html,*/*", "Sec-Fetch-Mode", "navigate"}, false, page},
		"curl":      {"GET", []string{"Accept", "*/*"}, false, "hello"},
		"form":      {"POST", []string{"Accept", "text/html"}, false, "hello"},
		"fetch":     {"GET", []string{"Accept", "text/html", "Sec-Fetch-Mode", "cors"}, false, "hello"},
		"websocket": {"GET", []string{"Accept", "text/html", "Upgrade", "websocket"}, false, "hello"},
		"disabled":  {"GET", []string{"Accept", "text/html"}, true, "hello"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				c := app()
				c.NoLoadingPage = tc.noPage
				b := r.add(c, slow(time.Second))
				w := b.call(tc.method, "/deep/link", tc.headers...)
				answers(r, w, 200, tc.want)
				if tc.want == page && w.Header().Get("Cache-Control") != "no-store" {
					t.Fatal("the loading page may be cached")
				}
				pass(time.Second)
				r.did("start app")
				answers(r, b.call(tc.method, "/deep/link", tc.headers...), 200, "hello")
			})
		})
	}
}

func TestTheFirstVisitorOfARunningContainerGetsNoLoadingPage(t *testing.T) {
	simulate(t, func(r *rig) {
		answers(r, r.add(app(), running).call("GET", "/", "Accept", "text/html"), 200, "hello")
	})
}

func TestStartEndpoint(t *testing.T) {
	simulate(t, func(r *rig) {
		c := app()
		c.StartEndpoint = "/start"
		b := r.add(c, slow(time.Second))
		for _, path := range []string{"/", "/start/more", "/$vigil/loading", "/$godoxy/loading"} {
			answers(r, b.call("GET", path, "Accept", "text/html"), 403, "asleep")
		}
		pass(time.Hour)
		r.did()
		answers(r, b.call("GET", "/start?now", "Accept", "text/html"), 200, page)
		answers(r, b.call("POST", "/other"), 200, "hello")
		pass(time.Hour)
		answers(r, b.call("POST", "/other"), 403, "asleep")
	})
}

func TestIgnoredRequestsNeitherWakeNorCount(t *testing.T) {
	simulate(t, func(r *rig) {
		c := app()
		c.IgnorePaths, c.IgnoreUserAgents = []string{"/healthz", "/metrics/*"}, []string{"Uptime-Kuma"}
		b := r.add(c)
		check := func(code int, says string) {
			t.Helper()
			answers(r, b.call("GET", "/healthz"), code, says)
			answers(r, b.call("GET", "/metrics/go"), code, says)
			answers(r, b.call("GET", "/", "User-Agent", "uptime-kuma/1.23", "Accept", "text/html"), code, says)
		}
		check(200, "app is napping")
		answers(r, b.call("POST", "/healthz"), 503, "app is napping")
		r.did()
		answers(r, b.call("GET", "/healthz/not"), 200, "hello")
		pass(59 * time.Second)
		check(200, "hello")
		pass(time.Second)
		b.is(napping)
		b.disconnect()
		b.is(failed)
		check(503, "socket closed")
	})
}

func TestStatusCodes(t *testing.T) {
	simulate(t, func(r *rig) {
		c := app()
		c.MaxHeld = 1
		b := r.add(c, checked)
		answers(r, b.call("GET", "/"), 504, "wake timed out")
		held := b.wakeAside()
		b.is(starting)
		answers(r, b.call("GET", "/"), 503, "the limit is 1")
		b.turn(idlewatcher.Unhealthy)
		wantError(r, <-held, idlewatcher.ErrUnhealthy)
		answers(r, b.call("GET", "/"), 502, "health check fails")

		b.exit()
		b.is(napping)
		listener := make(chan *httptest.ResponseRecorder)
		go func() { listener <- b.call("GET", "/$vigil/wake-events") }()
		pass(time.Minute)
		answers(r, b.call("GET", "/$vigil/wake-events"), 503, "the limit is 1")
		b.is(napping)
		must(r, r.Remove(context.Background(), "app"))
		answers(r, <-listener, 200, ": waiting")
		answers(r, b.call("GET", "/"), 503, "closed")
	})
}

type event struct {
	Type, Message, Error string
	Timestamp            time.Time
}

// readEvents returns the types of the next n events, and the last event.
func readEvents(tb testing.TB, lines *bufio.Scanner, n int) (types string, last event) {
	tb.Helper()
	for n > 0 && lines.Scan() {
		if data, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
			last = event{}
			must(tb, json.Unmarshal([]byte(data), &last))
			if last.Message == "" || last.Timestamp.IsZero() {
				tb.Fatalf("incomplete event %s", data)
			}
			types, n = types+" "+last.Type, n-1
		}
	}
	return strings.TrimSpace(types), last
}

func TestEventsAreReplayedAndThenStreamed(t *testing.T) {
	r := newRig(t)
	r.add(service("db", 0))
	c := service("app", time.Hour, "db")
	c.WakeTimeout = testenv.Patience
	b := r.add(c, checked)
	front := serve(t, b)
	open := func(path string) *bufio.Scanner {
		resp, err := front.Client().Get(front.URL + path)
		must(t, err)
		t.Cleanup(func() { resp.Body.Close() })
		if kind := resp.Header.Get("Content-Type"); kind != "text/event-stream" {
			t.Fatalf("Content-Type is %q", kind)
		}
		return bufio.NewScanner(resp.Body)
	}
	expect := func(lines *bufio.Scanner, n int, want string) event {
		t.Helper()
		got, last := readEvents(t, lines, n)
		if got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
		return last
	}
	const history = "starting waking_dep dep_ready container_woke waiting_ready"

	early := open("/$vigil/wake-events")
	r.did()
	answers(t, b.call("GET", "/$godoxy/loading"), 200, page)
	expect(early, 5, history)
	late := open("/$godoxy/wake-events")
	expect(late, 5, history)
	b.turn(idlewatcher.Unhealthy)
	expect(early, 99, "error")
	if last := expect(late, 99, "error"); !strings.Contains(last.Error, "health check fails") {
		t.Fatalf("%+v", last)
	}

	b.turn(idlewatcher.Healthy)
	b.becomes(ready)
	expect(open("/$vigil/wake-events"), 99, history+" ready")
}

func serve(tb testing.TB, h http.Handler) *httptest.Server {
	server := httptest.NewServer(h)
	tb.Cleanup(server.Close)
	return server
}

// hosting makes a fake run a real server, on a new port after each start. The
// provider reports it as port 80.
func hosting(h http.Handler) func(*fake) {
	return func(f *fake) {
		var mu sync.Mutex
		var server *httptest.Server
		f.onStart = func() {
			mu.Lock()
			defer mu.Unlock()
			server = httptest.NewServer(h)
			f.change(func(i *idlewatcher.Inspection) {
				i.Ports = map[string]string{"80/tcp": server.Listener.Addr().String()}
			})
		}
		f.onStop = func() {
			mu.Lock()
			defer mu.Unlock()
			if server != nil {
				server.Close()
			}
		}
		f.rig.Cleanup(f.onStop)
	}
}

func web(idle time.Duration) idlewatcher.Container {
	return idlewatcher.Container{Name: "web", Target: "http://:80", IdleTimeout: idle, WakeTimeout: testenv.Patience}
}

func fetch(client *http.Client, req *http.Request) (string, error) {
	resp, err := client.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = errors.Join(err, fmt.Errorf("%s: %s", resp.Status, body))
	}
	return string(body), err
}

var mirror = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	fmt.Fprintln(w, r.Method, r.Host, r.RequestURI, r.Header["X-Own"], r.Header["X-Forwarded-For"], r.Header["X-Forwarded-Proto"])
	_, _ = w.Write(body)
})

func post(tb testing.TB, front *httptest.Server, body string) error {
	req, err := http.NewRequest("POST", front.URL+"/a%2Fb?x=1;y=%zz", io.MultiReader(strings.NewReader(body)))
	if err != nil {
		return err
	}
	req.Host = "app.example"
	req.Header = http.Header{"X-Own": {"1", "2"}, "X-Forwarded-For": {"192.0.2.7"}, "X-Forwarded-Proto": {"https"}}
	got, err := fetch(front.Client(), req)
	head, rest, _ := strings.Cut(got, "\n")
	if want := "POST app.example /a%2Fb?x=1;y=%zz [1 2] [192.0.2.7, 127.0.0.1] [https]"; err == nil && (head != want || rest != body) {
		tb.Errorf("the container saw %q and %d of %d bytes", head, len(rest), len(body))
	}
	return err
}

func TestHeldRequestsArriveIntact(t *testing.T) {
	r := newRig(t)
	b := r.add(web(time.Hour), hosting(mirror), checked)
	front := serve(t, b)
	results := make(chan error)
	for i := range 8 {
		go func() { results <- post(t, front, strings.Repeat(fmt.Sprint(i, " "), 1<<19)) }()
	}
	b.holds(8)
	b.healthyOnceStarted()
	for range 8 {
		must(t, <-results)
	}
	r.did("start web")
}

func (b box) healthyOnceStarted() {
	testenv.Eventually(b.rig, "the start", func() bool {
		seen, _ := b.fake.Status(context.Background())
		return seen.Phase == idlewatcher.Running
	})
	b.turn(idlewatcher.Healthy)
}

func TestARequestThatFindsTheContainerDeadWakesIt(t *testing.T) {
	r := newRig(t)
	b := r.add(web(time.Hour), hosting(mirror))
	must(t, b.wake())
	b.onStop()
	b.mu.Lock()
	b.seen.Phase = idlewatcher.Stopped // And no event says so.
	b.mu.Unlock()
	must(t, post(t, serve(t, b), "the body survives"))
	r.did("start web", "start web")
}

func TestAWebSocketIsHeldAndKeepsTheContainerAwake(t *testing.T) {
	r := newRig(t)
	b := r.add(web(time.Millisecond), hosting(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		stream := websocket.NetConn(r.Context(), conn, websocket.MessageText)
		defer stream.Close()
		_, _ = io.Copy(stream, stream)
	})))
	conn, _, err := websocket.Dial(t.Context(), serve(t, b).URL, nil) //nolint:bodyclose // The library closes it.
	must(t, err)
	for began := time.Now(); time.Since(began) < 50*time.Millisecond; {
		must(t, conn.Write(t.Context(), websocket.MessageText, []byte("ping")))
		if _, got, err := conn.Read(t.Context()); err != nil || string(got) != "ping" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
	r.did("start web")
	must(t, conn.Close(websocket.StatusNormalClosure, ""))
	b.becomes(napping)
}

func TestHealthPathMustSucceed(t *testing.T) {
	r := newRig(t)
	probes := make(chan struct{}, 3)
	c := web(time.Hour)
	c.HealthPath = "/up"
	b := r.add(c, hosting(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case probes <- struct{}{}:
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			if r.URL.Path != "/up" {
				w.WriteHeader(http.StatusNotFound)
			}
		}
	})))
	must(t, b.wake())
	if len(probes) != 3 {
		t.Fatalf("ready after %d refusals", len(probes))
	}
}

// Docker's port forwarder behaves like this until the server listens.
func TestAPortThatAcceptsAndHangsUpIsNotReady(t *testing.T) {
	ln := listen(t)
	go func() {
		for {
			conn, err := ln.Accept()
			if err != nil {
				return
			}
			conn.Close()
		}
	}()
	r := newRig(t)
	c := idlewatcher.Container{Name: "web", Target: "http://" + ln.Addr().String(), WakeTimeout: 100 * time.Millisecond}
	wantError(t, r.add(c).wake(), idlewatcher.ErrWakeTimeout)

	// A hang-up that a busy machine delays is missed, hence the repeats.
	c.Target = "tcp://" + ln.Addr().String()
	testenv.Eventually(t, "a TCP check to see the hang-up", func() bool {
		c.Name = fmt.Sprint("db", len(r.Statuses()))
		err := r.add(c).wake()
		return errors.Is(err, idlewatcher.ErrWakeTimeout) && strings.Contains(err.Error(), "hung up")
	})
}

func TestProxyReachesASecondPort(t *testing.T) {
	b := newRig(t).add(app())
	proxy, err := b.Proxy(serve(t, hello).URL)
	must(t, err)
	w := httptest.NewRecorder()
	proxy.ServeHTTP(w, httptest.NewRequest("GET", "/", nil))
	answers(t, w, 200, "hello")

	w = httptest.NewRecorder()
	b.ServeHTTP(w, httptest.NewRequest("GET", "/", nil))
	answers(t, w, 502, "no http or https target")
	_, err = b.Proxy("tcp://:1")
	wantError(t, err, nil, "use ServeTCP")
}

func listen(tb testing.TB) net.Listener {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	tb.Cleanup(func() { ln.Close() })
	return ln
}
