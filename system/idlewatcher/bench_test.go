package idlewatcher_test

import (
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/vigil/vigil/system/idlewatcher"
)

func get(b *testing.B, client *http.Client, url string) {
	req, err := http.NewRequest("GET", url, nil)
	if err == nil {
		_, err = fetch(client, req)
	}
	if err != nil {
		b.Error(err)
	}
}

type buffers struct{ pool sync.Pool }

func (p *buffers) Get() []byte  { return p.pool.Get().(*[32 << 10]byte)[:] }
func (p *buffers) Put(b []byte) { p.pool.Put((*[32 << 10]byte)(b)) }

// BenchmarkAwakeThroughput takes turns, so that drift hits all three alike.
// The tuned proxy has the watcher's buffer pool, which the bare one lacks.
func BenchmarkAwakeThroughput(b *testing.B) {
	const clients, each = 8, 50
	backend := serve(b, hello)
	origin, _ := url.Parse(backend.URL)
	pooled := func() *http.Transport {
		transport := &http.Transport{MaxIdleConnsPerHost: 256}
		b.Cleanup(transport.CloseIdleConnections)
		return transport
	}
	bare, tuned := httputil.NewSingleHostReverseProxy(origin), httputil.NewSingleHostReverseProxy(origin)
	bare.Transport, tuned.Transport = pooled(), pooled()
	tuned.BufferPool = &buffers{sync.Pool{New: func() any { return new([32 << 10]byte) }}}
	watcher := newRig(b).add(idlewatcher.Container{Name: "web", Target: backend.URL, IdleTimeout: time.Hour})
	must(b, watcher.wake())

	fronts := []*httptest.Server{serve(b, watcher), serve(b, bare), serve(b, tuned)}
	client := &http.Client{Transport: pooled()}
	var spent [3]time.Duration
	for b.Loop() {
		for _, i := range rand.Perm(3) {
			var all sync.WaitGroup
			began := time.Now()
			for range clients {
				all.Go(func() {
					for range each {
						get(b, client, fronts[i].URL)
					}
				})
			}
			all.Wait()
			spent[i] += time.Since(began)
		}
	}
	b.ReportMetric(float64(b.N*clients*each)/spent[0].Seconds(), "req/s")
	b.ReportMetric(100*spent[1].Seconds()/spent[0].Seconds(), "%-of-bare")
	b.ReportMetric(100*spent[2].Seconds()/spent[0].Seconds(), "%-of-tuned")
}

// BenchmarkHeldRequest times from a server's listen call to the whole answer
// to a request that was held for it.
func BenchmarkHeldRequest(b *testing.B) {
	reserved := listen(b)
	address := reserved.Addr().String()
	reserved.Close()
	watcher := newRig(b).add(idlewatcher.Container{Name: "web", Target: "http://" + address})
	front := serve(b, watcher)
	var total, worst time.Duration
	for b.Loop() {
		answered := make(chan time.Time)
		go func() { get(b, front.Client(), front.URL); answered <- time.Now() }()
		watcher.holds(1)
		time.Sleep(rand.N(40 * time.Millisecond)) // Anywhere between two probes.
		listening := time.Now()
		ln, err := net.Listen("tcp", address)
		must(b, err)
		server := &http.Server{Handler: hello}
		go func() { _ = server.Serve(ln) }()
		delay := (<-answered).Sub(listening)
		total, worst = total+delay, max(worst, delay)
		server.Close()
		watcher.exit()
		watcher.becomes(napping)
	}
	b.ReportMetric(total.Seconds()*1000/float64(b.N), "mean-ms")
	b.ReportMetric(worst.Seconds()*1000, "worst-ms")
}
