package sessions

import "github.com/prometheus/client_golang/prometheus"

type metrics struct {
	checks   prometheus.Counter
	dead     prometheus.Counter
	duration prometheus.Histogram
}

func newMetrics(prefix string) *metrics {
	return &metrics{
		checks: prometheus.NewCounter(prometheus.CounterOpts{
			Name: prefix + "session_heartbeat_checks_total",
			Help: "Liveness checks of session connections.",
		}),
		dead: prometheus.NewCounter(prometheus.CounterOpts{
			Name: prefix + "session_dead_detected_total",
			Help: "Sessions removed because their connection was dead.",
		}),
		duration: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    prefix + "session_liveness_check_duration_seconds",
			Help:    "Time taken by one liveness check.",
			Buckets: []float64{1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1, 2.5, 5, 10},
		}),
	}
}

func (m *metrics) Describe(ch chan<- *prometheus.Desc) {
	m.checks.Describe(ch)
	m.dead.Describe(ch)
	m.duration.Describe(ch)
}

func (m *metrics) Collect(ch chan<- prometheus.Metric) {
	m.checks.Collect(ch)
	m.dead.Collect(ch)
	m.duration.Collect(ch)
}
