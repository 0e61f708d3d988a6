package idlewatcher

import "github.com/prometheus/client_golang/prometheus"

const metricPrefix = "vigil_idlewatcher_"

type metrics struct {
	statuses                 func() []Status
	containers, active, held *prometheus.Desc

	wakes, stops     *prometheus.CounterVec
	wakeSeconds      prometheus.Histogram
	refused, dropped prometheus.Counter
}

func newMetrics(statuses func() []Status) *metrics {
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: metricPrefix + name, Help: help}
	}
	m := &metrics{
		statuses:   statuses,
		containers: prometheus.NewDesc(metricPrefix+"containers", "Watched containers, by state.", []string{"state"}, nil),
		active:     prometheus.NewDesc(metricPrefix+"active_requests", "Requests and streams in progress.", nil, nil),
		held:       prometheus.NewDesc(metricPrefix+"held_requests", "Requests and streams that wait for a wake.", nil, nil),
		wakes:      prometheus.NewCounterVec(counter("wakes_total", "Wakes, by result."), []string{"result"}),
		stops:      prometheus.NewCounterVec(counter("stops_total", "Attempts to put a container to sleep, by result."), []string{"result"}),
		refused:    prometheus.NewCounter(counter("refused_total", "Requests refused because too many were held.")),
		dropped:    prometheus.NewCounter(counter("dropped_datagrams_total", "Datagrams dropped at a limit or after a failure.")),
		wakeSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "wake_seconds", Help: "Time from the start of a wake to readiness.",
			Buckets: prometheus.ExponentialBuckets(0.05, 2, 12),
		}),
	}
	// A series that starts at zero shows its first increase in rate().
	m.wakes.WithLabelValues("ready")
	m.wakes.WithLabelValues("error")
	m.stops.WithLabelValues("stopped")
	m.stops.WithLabelValues("error")
	return m
}

func (m *metrics) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(m, out) }

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	states := map[State]int{StateNapping: 0, StateStarting: 0, StateReady: 0, StateError: 0}
	var active, held int
	for _, s := range m.statuses() {
		states[s.State]++
		active += s.Active
		held += s.Held
	}
	for state, n := range states {
		out <- prometheus.MustNewConstMetric(m.containers, prometheus.GaugeValue, float64(n), string(state))
	}
	out <- prometheus.MustNewConstMetric(m.active, prometheus.GaugeValue, float64(active))
	out <- prometheus.MustNewConstMetric(m.held, prometheus.GaugeValue, float64(held))
	for _, c := range []prometheus.Collector{m.wakes, m.stops, m.wakeSeconds, m.refused, m.dropped} {
		c.Collect(out)
	}
}
