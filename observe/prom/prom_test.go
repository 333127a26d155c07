package prom_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/observe/prom"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// gather returns each series by its name and label values, once Prometheus's own linter has passed them.
func gather(t *testing.T, collectors ...prometheus.Collector) map[string]float64 {
	registry := prometheus.NewPedanticRegistry()
	for _, c := range collectors {
		require.NoError(t, registry.Register(c))
	}
	problems, err := testutil.GatherAndLint(registry)
	require.NoError(t, err)
	require.Empty(t, problems)

	families, err := registry.Gather()
	require.NoError(t, err)
	series := make(map[string]float64)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name := strings.TrimPrefix(family.GetName(), "vigil_")
			for _, label := range m.GetLabel() {
				name += " " + label.GetValue()
			}
			series[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return series
}

func TestEveryStatHasItsSeries(t *testing.T) {
	d := vigiltest.NewFake("a", nil)
	d.Trust("b", "c")
	d.Suspect("d", "e")
	d.Leave("f")
	d.Set(vigil.Member{ID: "c", Status: vigil.Trusted, Reason: vigil.ReasonPaused})
	d.SetStats(vigil.Stats{
		ID: "a", PacketsSent: 1, BytesSent: 2, SendErrors: 3, PacketsReceived: 4, BytesReceived: 5,
		Dropped:    vigil.Drops{Damaged: 6, Foreign: 7, Version: 8, Key: 9, Stale: 10, Refused: 11},
		Suspicions: 12, Mistakes: 13, DuplicateIDs: 14, Stalls: 15, Lag: 16 * time.Second, SaveErrors: 17, SaveError: "disk full",
		Joining: true, Problems: []vigil.Problem{{Kind: "wrong_key", Subject: "x"}, {Kind: "seed_silent"}, {Kind: "wrong_key", Subject: "y"}},
		Links: []vigil.LinkStats{
			{Up: true, RTT: time.Second / 2, Loss: 0.1, Timeout: 2 * time.Second},
			{Up: true, RTT: time.Millisecond, Loss: 0.25, Timeout: 4 * time.Second},
			{RTT: time.Hour, Loss: 1, Timeout: time.Hour},
		},
	})
	assert.Equal(t, map[string]float64{
		"members unknown": 0, "members trusted": 3, "members suspected": 2, "members left": 1, "links up": 2, "links down": 1,
		"sent_packets_total": 1, "sent_bytes_total": 2, "send_errors_total": 3, "received_packets_total": 4, "received_bytes_total": 5,
		"dropped_packets_total damaged": 6, "dropped_packets_total foreign": 7, "dropped_packets_total version": 8,
		"dropped_packets_total key": 9, "dropped_packets_total stale": 10, "dropped_packets_total refused": 11,
		"suspicions_total": 12, "mistakes_total": 13, "duplicate_ids_total": 14, "stalls_total": 15, "lag_seconds": 16,
		"save_errors_total": 17, "save_failing": 1, "joining": 1, "problems wrong_key": 2, "problems seed_silent": 1,
		"member_reasons silent": 2, "member_reasons exited": 0, "member_reasons paused": 1, "member_reasons unhealthy": 0, "unhealthy": 0,
		"link_max_rtt_seconds": 0.5, "link_max_loss_ratio": 0.25, "link_max_timeout_seconds": 4,
	}, gather(t, prom.NewCollector(d, nil)))
}

func TestChurnAddsNoSeries(t *testing.T) {
	d := vigiltest.NewFake("a", nil)
	c := prom.NewCollector(d, nil)
	before := gather(t, c)
	var links []vigil.LinkStats
	for i := range 1000 {
		id := vigil.ID(fmt.Sprint("n", i))
		d.Trust(id)
		links = append(links, vigil.LinkStats{Peer: vigil.Peer{ID: id}})
	}
	d.SetStats(vigil.Stats{Links: links})
	assert.Len(t, gather(t, c), len(before))
}

func TestDetectorsShareARegistryAndShowTheirVerdicts(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	cluster := vigiltest.NewCluster(t, network, vigiltest.Clique(2), func(cfg vigil.Config) (*omega.Detector, error) { return omega.Start(cfg, nil) })
	cluster.StartAll(0)
	policy := impact.Policy{
		{Name: "east", Impacts: map[vigil.ID]float64{"n0": 2, "n1": 1}, Threshold: 2},
		{Impacts: map[vigil.ID]float64{"gone": 1}, Threshold: 1},
	}
	gauge, err := impact.Over(cluster.Node("n0"), policy[:1])
	require.NoError(t, err)
	monitor, err := impact.Start(network.Config("watch", "gone"), &impact.Options{Policy: policy[1:]})
	require.NoError(t, err)
	collectors := []prometheus.Collector{
		prom.NewCollector(cluster.Node("n0"), &prom.Options{Labels: prometheus.Labels{"detector": "n0"}, Gauge: gauge}),
		prom.NewCollector(cluster.Node("n1"), &prom.Options{Labels: prometheus.Labels{"detector": "n1"}}),
		prom.NewCollector(monitor, &prom.Options{Labels: prometheus.Labels{"detector": "watch"}}),
	}
	assert.Subset(t, gather(t, collectors...), map[string]float64{"has_leader n0": 0, "is_leader n0": 0})

	network.Run(5 * time.Second)
	series := gather(t, collectors...)
	assert.Subset(t, series, map[string]float64{
		"has_leader n0": 1, "has_leader n1": 1, "is_leader " + string(cluster.Node("n0").Leader()): 1,
		"system_trusted n0": 1, "trust_stale n0": 0, "trust_level n0 0 east": 3, "trust_threshold n0 0 east": 2,
		"system_trusted watch": 0, "trust_level watch 0 ": 0, "trust_threshold watch 0 ": 1,
	})
	assert.EqualValues(t, 1, series["is_leader n0"]+series["is_leader n1"])
	assert.NotContains(t, series, "has_leader watch")
}

func TestALabelThatBreaksARuleGetsAnErrorThatNamesIt(t *testing.T) {
	labelled := func(name, value string) prometheus.Collector {
		return prom.NewCollector(vigiltest.NewFake("a", nil), &prom.Options{Labels: prometheus.Labels{name: value}})
	}
	for _, taken := range []string{"status", "state", "reason"} {
		err := prometheus.NewRegistry().Register(labelled(taken, "x"))
		assert.ErrorContains(t, err, fmt.Sprintf("Options.Labels has %q, which vigil_", taken))
	}

	registry := prometheus.NewRegistry()
	require.NoError(t, registry.Register(labelled("kind", "x")))
	require.NoError(t, registry.Register(labelled("kind", "y")))
	assert.ErrorContains(t, registry.Register(labelled("zone", "x")), "need the same label names in Options.Labels")
}

type wrapper struct{ vigil.Detector }

func (w wrapper) Unwrap() vigil.Detector { return w.Detector }

func TestAWrappedDetectorKeepsItsLeaderMetrics(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	d, err := omega.Start(network.Config("a"), nil)
	require.NoError(t, err)
	network.Run(5 * time.Second)
	assert.Subset(t, gather(t, prom.NewCollector(wrapper{d}, nil)), map[string]float64{"has_leader": 1, "is_leader": 1})
}

func TestALeadThatMovesAndReturnsBetweenScrapesIsCounted(t *testing.T) {
	d := vigiltest.NewFakeElector("a", nil)
	d.Elect("a")
	c := prom.NewCollector(d, nil)
	d.Flush()
	assert.Subset(t, gather(t, c), map[string]float64{"is_leader": 1, "leader_changes_total": 0})
	d.Elect("b")
	d.Elect("a")
	d.Elect()
	d.Elect("a")
	d.Flush()
	assert.Subset(t, gather(t, c), map[string]float64{"is_leader": 1, "leader_changes_total": 3})
}

func TestUnhealthyMembersAreCounted(t *testing.T) {
	d := vigiltest.NewFake("a", nil)
	c := prom.NewCollector(d, nil)
	d.Set(vigil.Member{ID: "b", Status: vigil.Trusted, Reason: vigil.ReasonUnhealthy})
	assert.Subset(t, gather(t, c), map[string]float64{"member_reasons unhealthy": 1, "unhealthy": 0})
	d.Set(vigil.Member{ID: "a", Status: vigil.Trusted, Reason: vigil.ReasonUnhealthy})
	assert.Subset(t, gather(t, c), map[string]float64{"member_reasons unhealthy": 2, "unhealthy": 1})
}

func TestLeasesAndTheirProblemsHaveSeries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, store := vigiltest.NewFake("a", nil), leasetest.NewStore()
		var managers []*lease.Manager
		for range 2 {
			manager, err := lease.Start(d, store, nil)
			require.NoError(t, err)
			defer func() { _ = manager.Close() }() // the store is down by then
			go func() { _ = manager.Share(t.Context(), "mail", 8, func(ctx context.Context, _ int) { <-ctx.Done() }) }()
			managers = append(managers, manager)
		}
		time.Sleep(time.Minute)
		one := prom.NewCollector(d, &prom.Options{Leases: managers[0]})
		assert.Subset(t, gather(t, one), map[string]float64{"lease_shards mail": 8, "lease_held_shards mail": 4, "lease_callers mail": 2, "lease_store_failures_total": 0})

		store.SetFault(leasetest.Down)
		time.Sleep(time.Minute)
		series := gather(t, one)
		assert.Zero(t, series["lease_held_shards mail"])
		assert.Positive(t, series["problems lease_store_fails"])
		assert.Positive(t, series["lease_store_failures_total"])
		assert.NoError(t, d.Close())
	})
}
