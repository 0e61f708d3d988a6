package admin

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/internal/testenv/browser"
	"github.com/vigil/vigil/transport/memory"
	"github.com/vigil/vigil/transport/tcp"
)

var screenshots = flag.String("screenshots", "", "save pictures of the status page in this directory")

type tab struct {
	*testing.T
	ctx context.Context
}

// open shows the page under a prefix, as a service would mount it.
func open(t *testing.T, h http.Handler) tab {
	server := httptest.NewServer(http.StripPrefix("/ops", h))
	t.Cleanup(server.Close)
	ctx := browser.Start(t)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1360, 900), chromedp.Navigate(server.URL+"/ops")))
	return tab{t, ctx}
}

func (p tab) eval(script string) string {
	p.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[string]("String("+script+")"))
	must(p, err)
	return result
}

func (p tab) shows(id, text string) {
	p.Helper()
	testenv.Eventually(p, fmt.Sprintf("#%s to show %q", id, text), func() bool {
		return strings.Contains(p.eval(fmt.Sprintf("document.getElementById(%q).innerText", id)), text)
	})
}

func (p tab) has(n int, selector string) {
	p.Helper()
	testenv.Eventually(p, fmt.Sprintf("%d of %s", n, selector), func() bool {
		return p.eval(fmt.Sprintf("document.querySelectorAll(%q).length", selector)) == fmt.Sprint(n)
	})
}

func (p tab) click(selector string) {
	p.Helper()
	p.eval(fmt.Sprintf("document.querySelector(%q).click()", selector))
}

func (p tab) enter(id, value string) {
	p.Helper()
	p.eval(fmt.Sprintf("(e => (e.value = %q, e.dispatchEvent(new Event('input'))))(document.getElementById(%q))", value, id))
}

func (p tab) picture(name string) {
	if *screenshots != "" {
		browser.Screenshot(p.ctx, p, *screenshots+"/"+name+".png")
	}
}

func realNode(cluster, name string, seeds ...string) actor.Config {
	return actor.Config{Name: name, Cluster: &actor.ClusterConfig{Transport: tcp.New(), Bind: "127.0.0.1:0", Name: cluster, Join: seeds}}
}

// TestNodeProcess is the body of the process that spawnNode starts.
func TestNodeProcess(t *testing.T) {
	if args := flag.Args(); len(args) == 3 {
		start(t, realNode(args[0], args[1], args[2]))
		_, _ = os.Stdin.Read(make([]byte, 1)) // Until the parent is gone.
	}
}

func spawnNode(t *testing.T, seed *actor.ActorSystem, name string) *os.Process {
	cmd := exec.Command(os.Args[0], "-test.run=^TestNodeProcess$", "--", seed.Node().Cluster, name, seed.Addr())
	_, err := cmd.StdinPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return cmd.Process
}

func TestPageWhileANodeIsFrozen(t *testing.T) {
	const hostile = `<img src=x onerror="window.ran=1">&amp;`
	cfg := realNode(fmt.Sprint("page-", os.Getpid()), "<u>a</u>")
	cfg.Cluster.Roles = []string{"<u>role</u>"}
	sys := start(t, cfg)
	start(t, realNode(cfg.Cluster.Name, "__proto__", sys.Addr()))
	frozen := spawnNode(t, sys, hostile)
	spawnPool(t, sys, hostile, 2)
	var unplugged atomic.Bool
	h := handlerOf(t, sys)
	p := open(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if unplugged.Load() {
			panic(http.ErrAbortHandler)
		}
		h.ServeHTTP(w, r)
	}))
	p.shows("summary", "All 3 nodes are up")
	p.has(6, "#matrix .up")
	p.has(2, "#nodes polyline")

	must(t, frozen.Signal(syscall.SIGSTOP))
	p.shows("summary", "1 of 3 nodes is down")
	p.shows("summary", hostile+" failed")
	for _, evidence := range []string{"missed_heartbeats", "pings missed", "last pong", "last round trip"} {
		p.shows("events", evidence)
	}
	p.has(2, "#matrix .deaf")
	p.has(2, "#matrix .unknown")
	for _, id := range []string{"nodes", "matrix", "events", "tree"} {
		p.shows(id, hostile)
	}
	p.shows("nodes", "<u>role</u>")
	if got := p.eval(`[document.querySelectorAll("main img, u").length, window.ran]`); got != "0," {
		t.Errorf("stray elements and stray script: %s", got)
	}

	must(t, frozen.Signal(syscall.SIGCONT))
	p.shows("summary", "All 3 nodes are up")
	unplugged.Store(true)
	p.shows("offline", "<u>a</u> is not answering")
	p.picture("offline")
}

func TestPageWithManyActors(t *testing.T) {
	sys := start(t, actor.Config{})
	browseTree(open(t, handlerOf(t, sys)), sys, 2_000, "2,000")
}

func browseTree(p tab, sys *actor.ActorSystem, n int, written string) {
	workers := spawnPool(p, sys, "sessions", n)
	backlog(p, workers[n-1], 4321)
	p.shows("tree", "sessions")
	p.click("#tree .toggle")
	p.shows("tree", "1–50 of "+written)
	p.click("#tree .pager button:last-child")
	p.shows("tree", "51–100 of "+written)
	p.has(52, "#tree tbody tr")
	p.picture(fmt.Sprint("tree-", n))
	p.enter("sort", "mailbox")
	p.shows("tree", "4,321")
	p.enter("search", workers[777].String())
	p.has(1, "#tree tbody tr")
	p.shows("tree", workers[777].String())
}

func TestChaosPageWith50NodesAnd100000Actors(t *testing.T) {
	if os.Getenv("VIGIL_CHAOS") == "" {
		t.Skip("set VIGIL_CHAOS=1")
	}
	network := memory.NewNetwork()
	var nodes []*actor.ActorSystem
	var seeds []string
	for i := range 50 {
		sys := start(t, actor.Config{
			Name: fmt.Sprint("node-", i+1), Heartbeat: actor.HeartbeatConfig{Timeout: 6 * time.Second}, // They share one process.
			Cluster: &actor.ClusterConfig{Transport: network.Driver(fmt.Sprint(i)), Bind: "127.0.0.1:0", Join: seeds},
		})
		nodes = append(nodes, sys)
		seeds = []string{nodes[0].Addr()}
	}
	t.Cleanup(func() {
		var leaving sync.WaitGroup // One by one, they would take minutes.
		for _, sys := range nodes {
			leaving.Go(func() { _ = sys.Shutdown(context.Background()) })
		}
		leaving.Wait()
	})
	p := open(t, handlerOf(t, nodes[0]))
	must(t, chromedp.Do(p.ctx, chromedp.EmulateViewport(1440, 1500)))
	p.has(50*49, "#matrix .up")
	p.shows("summary", "All 50 nodes are up")
	network.Freeze("16")
	p.shows("summary", "node-17 failed")
	p.has(49, "#matrix .deaf")
	p.picture("frozen-50")
	network.Resume("16")
	browseTree(p, nodes[0], 100_000, "100,000")
}

// TestPictureForTheDocs takes docs/images/status.png.
func TestPictureForTheDocs(t *testing.T) {
	if *screenshots == "" {
		t.Skip("pass -screenshots DIR")
	}
	sys := start(t, realNode("shop", "api-1"))
	nodes := map[string]*os.Process{}
	for _, name := range []string{"api-2", "worker-1", "worker-2", "worker-3"} {
		nodes[name] = spawnNode(t, sys, name)
	}
	orders := spawnPool(t, sys, "orders", 3)
	spawnPool(t, sys, "sessions", 12_480)
	backlog(t, orders[0], 214)
	must(t, orders[2].Tell(crash{}))
	p := open(t, handlerOf(t, sys))
	testenv.Eventually(t, "sparklines", func() bool { return len(sys.Peers()) == 4 && len(sys.Peers()[0].Heartbeat.RecentRTTs) > 20 })
	must(t, nodes["worker-2"].Signal(syscall.SIGSTOP))
	p.shows("summary", "worker-2 failed")
	p.has(4, "#matrix .deaf")
	p.picture("status")
}
