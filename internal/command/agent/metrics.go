package agent

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
)

// serveMetrics gives what package prom does, in Prometheus's text format. That package is a
// module of its own, which this one cannot import; a test there checks that the two agree.
func (a *agent) serveMetrics(w http.ResponseWriter, _ *http.Request) {
	var e exposition
	stats := a.detector.Stats()
	view := a.detector.View()
	self, _ := view.Member(stats.ID)
	e.members(view)
	e.flag("unhealthy", "1 while this node's own service is not working.", self.Reason == vigil.ReasonUnhealthy)
	e.problems(stats.Problems)
	e.links(stats.Links)
	e.counters(stats)
	if elector, ok := a.detector.(vigil.Elector); ok {
		leader := elector.Leader()
		e.flag("has_leader", "1 while this node names a leader.", leader != "")
		e.flag("is_leader", "1 while this node names itself.", leader == stats.ID)
		e.counter("leader_changes_total", "Times that this node has named a new leader, or the same one after a gap.", a.leaderChanges.Load())
	}
	if monitor, ok := a.detector.(*impact.Monitor); ok {
		e.trust(monitor.Trust())
	} else if a.gauge != nil {
		e.trust(a.gauge.Trust())
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	fmt.Fprint(w, e.text.String())
}

// countLeaders has a subscription of its own, since the printer's falls behind while stdout is blocked.
func (a *agent) countLeaders() {
	if elector, ok := a.detector.(vigil.Elector); ok {
		elector.OnLeader(func(leader vigil.ID) {
			if leader != "" {
				a.leaderChanges.Add(1)
			}
		})
	}
}

// exposition builds the text of one scrape.
type exposition struct {
	text   strings.Builder
	metric string // the one that series adds to
}

// begin starts a metric: a counter if its name ends in _total, and otherwise a gauge.
func (e *exposition) begin(name, help string) {
	e.metric = "vigil_" + name
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(&e.text, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", e.metric, help, kind)
}

// series adds a series to the metric that was begun last.
func (e *exposition) series(value float64, labels ...string) {
	name := e.metric
	if len(labels) > 0 {
		name += "{" + strings.Join(labels, ",") + "}"
	}
	fmt.Fprintln(&e.text, name, value)
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func label(name, value string) string {
	return name + `="` + labelEscaper.Replace(strings.ToValidUTF8(value, "\uFFFD")) + `"`
}

func (e *exposition) single(name, help string, value float64) {
	e.begin(name, help)
	e.series(value)
}

func (e *exposition) counter(name, help string, value uint64) { e.single(name, help, float64(value)) }

func (e *exposition) flag(name, help string, on bool) {
	value := 0.0
	if on {
		value = 1
	}
	e.single(name, help, value)
}

func (e *exposition) members(view vigil.View) {
	byStatus, byReason := make(map[vigil.Status]float64), make(map[vigil.Reason]float64)
	for m := range view.All() {
		byStatus[m.Status]++
		byReason[m.Reason]++
	}
	e.begin("members", "Members that this node knows, itself included.")
	for _, status := range []vigil.Status{vigil.Unknown, vigil.Trusted, vigil.Suspected, vigil.Left} {
		e.series(byStatus[status], label("status", status.String()))
	}
	e.begin("member_reasons", "Members by the reason for their status: silent or exited if suspected, paused or unhealthy if trusted.")
	for _, reason := range []vigil.Reason{vigil.ReasonSilent, vigil.ReasonExited, vigil.ReasonPaused, vigil.ReasonUnhealthy} {
		e.series(byReason[reason], label("reason", reason.String()))
	}
}

func (e *exposition) problems(problems []vigil.Problem) {
	byKind := make(map[string]float64)
	for _, p := range problems {
		byKind[p.Kind]++
	}
	e.begin("problems", "Problems that stand now, by kind. A kind with none has no series.")
	for _, kind := range slices.Sorted(maps.Keys(byKind)) {
		e.series(byKind[kind], label("reason", kind))
	}
}

func (e *exposition) links(links []vigil.LinkStats) {
	var up float64
	var worst vigil.LinkStats
	for _, l := range links {
		if l.Up {
			up++
			worst.RTT, worst.Loss, worst.Timeout = max(worst.RTT, l.RTT), max(worst.Loss, l.Loss), max(worst.Timeout, l.Timeout)
		}
	}
	e.begin("links", "Nodes that this one watches directly.")
	e.series(up, label("state", "up"))
	e.series(float64(len(links))-up, label("state", "down"))
	e.single("link_max_rtt_seconds", "The longest round trip of a link that is up.", worst.RTT.Seconds())
	e.single("link_max_loss_ratio", "The highest recent loss of a link that is up.", worst.Loss)
	e.single("link_max_timeout_seconds", "The longest timeout of a link that is up.", worst.Timeout.Seconds())
}

func (e *exposition) counters(s vigil.Stats) {
	e.begin("dropped_packets_total", "Packets that were received and thrown away.")
	e.series(float64(s.Dropped.Damaged), label("reason", "damaged"))
	e.series(float64(s.Dropped.Foreign), label("reason", "foreign"))
	e.series(float64(s.Dropped.Version), label("reason", "version"))
	e.series(float64(s.Dropped.Key), label("reason", "key"))
	e.series(float64(s.Dropped.Stale), label("reason", "stale"))
	e.series(float64(s.Dropped.Refused), label("reason", "refused"))

	e.flag("joining", "1 while this node has yet to reach any of its seeds or peers.", s.Joining)
	e.counter("sent_packets_total", "Packets handed to the transport.", s.PacketsSent)
	e.counter("sent_bytes_total", "Bytes handed to the transport, without its headers.", s.BytesSent)
	e.counter("send_errors_total", "Packets that could not be sent.", s.SendErrors)
	e.counter("received_packets_total", "Packets received, dropped ones included.", s.PacketsReceived)
	e.counter("received_bytes_total", "Bytes received, without the transport's headers.", s.BytesReceived)
	e.counter("suspicions_total", "Times that a member became suspected.", s.Suspicions)
	e.counter("mistakes_total", "Timeouts that proved too short.", s.Mistakes)
	e.counter("duplicate_ids_total", "Sightings of two live processes with one ID.", s.DuplicateIDs)
	e.counter("stalls_total", "Times that this node found that it had been paused.", s.Stalls)
	e.single("lag_seconds", "How late this node has lately been with its timers or packets.", s.Lag.Seconds())
	e.counter("save_errors_total", "Failed writes to stable storage.", s.SaveErrors)
	e.flag("save_failing", "1 while this node's state is not saved.", s.SaveError != "")
}

func (e *exposition) trust(t impact.Trust) {
	e.flag("system_trusted", "1 while every subset meets its threshold.", t.Trusted)
	e.flag("trust_stale", "1 while the trust verdict is old.", t.Stale)
	bySubset := func(name, help string, values []float64) {
		e.begin(name, help)
		for i, value := range values {
			e.series(value, label("index", fmt.Sprint(i)), label("subset", t.Names[i]))
		}
	}
	bySubset("trust_level", "The weight of a subset's trusted nodes.", t.Levels)
	bySubset("trust_threshold", "The least weight that is enough for a subset.", t.Thresholds)
}
