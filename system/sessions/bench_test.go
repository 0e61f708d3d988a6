package sessions

import (
	"io"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/vigil/vigil/internal/testenv"
)

const crowdSize = 10_000

// BenchmarkTenThousandSessions reports the share of one core that this process
// uses to keep 10,000 quiet sessions at the defaults. Each has its own real
// connection from another process. An iteration is one interval, 30 s.
func BenchmarkTenThousandSessions(b *testing.B) {
	for _, kind := range []string{"tcp", "http1+tls", "http2+tls", "websocket"} {
		b.Run(kind, func(b *testing.B) {
			m := start(b, Config[*countedConn]{})
			run(b, serve(b, m, nil, kind).command(b, "crowd"))
			for n := 1000; n <= crowdSize; n += 1000 {
				testenv.Eventually(b, "the sessions", func() bool { return m.Len() >= n })
			}
			runtime.GC() // The garbage of the handshakes is not a cost of checking.
			checks, cpu := testutil.ToFloat64(m.metrics.checks), cpuTime(b)
			for b.Loop() {
				time.Sleep(m.cfg.Interval)
			}
			checks, cpu = testutil.ToFloat64(m.metrics.checks)-checks, cpuTime(b)-cpu
			if m.Len() != crowdSize || checks < 0.95*crowdSize*float64(b.N) {
				b.Fatalf("%d sessions are left after %v checks", m.Len(), checks)
			}
			b.ReportMetric(100*cpu.Seconds()/b.Elapsed().Seconds(), "%core")
			b.ReportMetric(float64(cpu.Microseconds())/checks, "µs/check")
		})
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func playCrowd(args []string) error {
	for i := range crowdSize {
		r, err := dial(args[0], args[1], strconv.Itoa(i), nil)
		if err != nil {
			return err
		}
		go func() { _, _ = r.Read(make([]byte, 1)) }()
	}
	_, err := io.Copy(io.Discard, os.Stdin)
	return err
}
