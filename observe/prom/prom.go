// Package prom exports a detector's counters and verdicts to Prometheus. It is a
// module of its own, so that only its users depend on Prometheus's client.
//
// No label holds a member's ID or address, so the number of series is the same
// whatever the cluster's size or churn. Nothing is registered but by the application.
// Between scrapes it only counts changes of leader, and a scrape takes time in proportion to the members.
//
//	registry.MustRegister(prom.NewCollector(d, nil))
//
// Prometheus wants the same label names on every series of a metric. So give several
// detectors in one registry the same label names, and different values:
//
//	for name, d := range detectors {
//		labels := prometheus.Labels{"detector": name}
//		registry.MustRegister(prom.NewCollector(d, &prom.Options{Labels: labels}))
//	}
package prom

import (
	"fmt"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/lease"
)

// Options holds a collector's settings. Nil means the defaults.
type Options struct {
	// Labels go on every series. All the collectors in one registry must have the
	// same label names, with values that differ. The names status, state and reason
	// are taken, and with a trust verdict so are index and subset. Registering a
	// collector that breaks one of these rules fails.
	Labels prometheus.Labels

	// Gauge, if set, gives the trust verdict, for a detector that has none itself.
	Gauge *impact.Gauge

	// Leases, if set, is a Manager whose holdings, counters and problems are exported too.
	// Each name has series of its own, under the label lease, which is then taken.
	Leases *lease.Manager
}

// NewCollector returns a collector of d's Stats and of its members by status, and
// of its leader and trust levels if it has them, as omega and impact do, or
// wraps a detector that has (see [vigil.As]).
func NewCollector(d vigil.Detector, opts *Options) prometheus.Collector {
	if opts == nil {
		opts = new(Options)
	}
	c := &collector{detector: d, leases: opts.Leases, metrics: statsMetrics()}
	if c.leases != nil {
		c.metrics = append(c.metrics, leaseMetrics()...)
	}
	c.elector, _ = vigil.As[elector](d)
	if c.elector != nil {
		c.metrics = append(c.metrics, electionMetrics()...)
	}
	if announcer, ok := vigil.As[announcer](d); ok {
		c.metrics = append(c.metrics, leaderChanges(announcer))
	}
	c.trustSource, _ = vigil.As[trustSource](d)
	if opts.Gauge != nil {
		c.trustSource = opts.Gauge
	}
	if c.trustSource != nil {
		c.metrics = append(c.metrics, trustMetrics()...)
	}
	for _, m := range c.metrics {
		c.descs = append(c.descs, describe(m, opts.Labels))
	}
	return c
}

// describe returns m's descriptor, or one that makes Register fail with the cause.
func describe(m metric, labels prometheus.Labels) *prometheus.Desc {
	name := "vigil_" + m.name
	for _, label := range m.labels {
		if _, taken := labels[label]; taken {
			return prometheus.NewInvalidDesc(fmt.Errorf(
				"prom: Options.Labels has %q, which %s uses itself: choose a name other than status, state, reason, index, subset and lease", label, name))
		}
	}
	return prometheus.NewDesc(name, m.help, m.labels, labels)
}

type (
	elector   interface{ Leader() vigil.ID }
	announcer interface {
		OnLeader(func(vigil.ID)) (cancel func())
	}
	trustSource interface{ Trust() impact.Trust }
)

type collector struct {
	detector    vigil.Detector
	elector     elector     // or nil
	trustSource trustSource // or nil
	leases      *lease.Manager
	metrics     []metric
	descs       []*prometheus.Desc // one for each of metrics, in the same order
}

// scrape is what the detector says at one moment. It is read once, so that the metrics agree with each other.
type scrape struct {
	vigil.Stats
	view   vigil.View
	leader vigil.ID
	trust  impact.Trust
	leases lease.Stats
}

func (c *collector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		descs <- desc
	}
}

func (c *collector) Collect(samples chan<- prometheus.Metric) {
	s := &scrape{Stats: c.detector.Stats(), view: c.detector.View()}
	if c.leases != nil {
		s.leases = c.leases.Stats()
	}
	if c.elector != nil {
		s.leader = c.elector.Leader()
	}
	if c.trustSource != nil {
		s.trust = c.trustSource.Trust()
	}
	for i, m := range c.metrics {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(m.name, "_total") {
			kind = prometheus.CounterValue
		}
		m.read(s, func(value float64, labels ...string) {
			sample, err := prometheus.NewConstMetric(c.descs[i], kind, value, labels...)
			if err != nil {
				sample = prometheus.NewInvalidMetric(c.descs[i], err)
			}
			samples <- sample
		})
	}
}
