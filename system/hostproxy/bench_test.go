package hostproxy

import (
	"os/exec"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"strconv"
	"sync"
	"testing"
	"time"
)

// BenchmarkScriptOverhead runs true directly and through the client script.
func BenchmarkScriptOverhead(b *testing.B) {
	_, s := serve(b, Config{Commands: []Command{{Path: "true"}}})
	timed := func(program string) time.Duration {
		began := time.Now()
		must(b, exec.Command(program).Run())
		return time.Since(began)
	}
	var direct, proxied time.Duration
	for b.Loop() {
		direct += timed("true")
		proxied += timed(s.at("true"))
	}
	b.ReportMetric((proxied-direct).Seconds()*1000/float64(b.N), "added-ms")
}

// BenchmarkGigabyte passes 1 GiB of output, and a sixteenth of that. In constant
// memory the two peaks are alike.
func BenchmarkGigabyte(b *testing.B) {
	const gigabyte = 1 << 30
	measure := func(b *testing.B, pass func(script string, out writerFunc)) {
		peakOf := func(size int) float64 {
			got := 0
			peak := peakMemory(func() {
				pass("head -c "+strconv.Itoa(size)+" /dev/zero", func(p []byte) error { got += len(p); return nil })
			})
			if got != size {
				b.Fatalf("%d of %d bytes arrived", got, size)
			}
			return peak
		}
		small, large := peakOf(gigabyte/16), 0.0
		b.SetBytes(gigabyte)
		for b.Loop() {
			large = max(large, peakOf(gigabyte))
		}
		b.ReportMetric(large/(1<<20), "peak-MiB")
		b.ReportMetric(large/small, "peak/peak-of-64MiB")
	}
	b.Run("directory", func(b *testing.B) {
		_, s := serve(b, Config{})
		measure(b, func(script string, out writerFunc) {
			cmd := exec.Command(s.at("sh"), script)
			cmd.Stdout = out
			must(b, cmd.Run())
		})
	})
	b.Run("cluster", func(b *testing.B) {
		p := startPair(b, Config{})
		measure(b, func(script string, out writerFunc) {
			_, err := Run(b.Context(), p.caller, "host", Request{Command: "sh", Args: []string{script}, Stdout: out})
			must(b, err)
		})
	})
}

// peakMemory samples what the Go runtime holds from the system while work runs.
func peakMemory(work func()) (peak float64) {
	runtime.GC()
	debug.FreeOSMemory()
	done := make(chan struct{})
	var sampler sync.WaitGroup
	sampler.Go(func() {
		samples := []runtimemetrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		for {
			runtimemetrics.Read(samples)
			peak = max(peak, float64(samples[0].Value.Uint64()-samples[1].Value.Uint64()))
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	work()
	close(done)
	sampler.Wait()
	return peak
}
