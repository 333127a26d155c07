package prom

import (
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
)

// metric is a counter if its name ends in _total, and otherwise a gauge.
type metric struct {
	name, help string
	labels     []string
	read       func(*scrape, emit)
}

// emit reports one series of a metric, with a value for each of its labels.
type emit func(value float64, labels ...string)

// single returns a metric that has one series.
func single[N uint64 | int | float64](name, help string, read func(*scrape) N) metric {
	return metric{name, help, nil, func(s *scrape, emit emit) { emit(float64(read(s))) }}
}

// flag returns a metric that is 1 or 0.
func flag(name, help string, read func(*scrape) bool) metric {
	return single(name, help, func(s *scrape) int {
		if read(s) {
			return 1
		}
		return 0
	})
}

// worstLink returns a metric for the highest value of any link that is up. A link
// to a dead peer has a loss of 100%, which would hide the state of all the others.
func worstLink(name, help string, read func(vigil.LinkStats) float64) metric {
	return single(name, help, func(s *scrape) (worst float64) {
		for _, l := range s.Links {
			if l.Up {
				worst = max(worst, read(l))
			}
		}
		return worst
	})
}

const sameLabelsRule = "All vigil collectors in one registry need the same label names in Options.Labels."

func statsMetrics() []metric {
	return []metric{
		// When two collectors' label names differ, the registry's error quotes the
		// help of the first metric. That is the only way to have it name the rule.
		{"members", "Members that this node knows, itself included. " + sameLabelsRule, []string{"status"}, members},
		{"member_reasons", "Members by the reason for their status: silent or exited if suspected, paused or unhealthy if trusted.", []string{"reason"}, memberReasons},
		{"problems", "Problems that stand now, by kind. A kind with none has no series.", []string{"reason"}, problems},
		flag("joining", "1 while this node has yet to reach any of its seeds or peers.", func(s *scrape) bool { return s.Joining }),
		flag("unhealthy", "1 while this node's own service is not working.", func(s *scrape) bool {
			self, _ := s.view.Member(s.ID)
			return self.Reason == vigil.ReasonUnhealthy
		}),
		{"links", "Nodes that this one watches directly.", []string{"state"}, links},
		{"dropped_packets_total", "Packets that were received and thrown away.", []string{"reason"}, drops},
		single("sent_packets_total", "Packets handed to the transport.", func(s *scrape) uint64 { return s.PacketsSent }),
		single("sent_bytes_total", "Bytes handed to the transport, without its headers.", func(s *scrape) uint64 { return s.BytesSent }),
		single("send_errors_total", "Packets that could not be sent.", func(s *scrape) uint64 { return s.SendErrors }),
		single("received_packets_total", "Packets received, dropped ones included.", func(s *scrape) uint64 { return s.PacketsReceived }),
		single("received_bytes_total", "Bytes received, without the transport's headers.", func(s *scrape) uint64 { return s.BytesReceived }),
		single("suspicions_total", "Times that a member became suspected.", func(s *scrape) uint64 { return s.Suspicions }),
		single("mistakes_total", "Timeouts that proved too short.", func(s *scrape) uint64 { return s.Mistakes }),
		single("duplicate_ids_total", "Sightings of two live processes with one ID.", func(s *scrape) uint64 { return s.DuplicateIDs }),
		single("stalls_total", "Times that this node found that it had been paused.", func(s *scrape) uint64 { return s.Stalls }),
		single("lag_seconds", "How late this node has lately been with its timers or packets.", func(s *scrape) float64 { return s.Lag.Seconds() }),
		single("save_errors_total", "Failed writes to stable storage.", func(s *scrape) uint64 { return s.SaveErrors }),
		flag("save_failing", "1 while this node's state is not saved.", func(s *scrape) bool { return s.SaveError != "" }),
		worstLink("link_max_rtt_seconds", "The longest round trip of a link that is up.", func(l vigil.LinkStats) float64 { return l.RTT.Seconds() }),
		worstLink("link_max_loss_ratio", "The highest recent loss of a link that is up.", func(l vigil.LinkStats) float64 { return l.Loss }),
		worstLink("link_max_timeout_seconds", "The longest timeout of a link that is up.", func(l vigil.LinkStats) float64 { return l.Timeout.Seconds() }),
	}
}

func electionMetrics() []metric {
	return []metric{
		flag("has_leader", "1 while this node names a leader.", func(s *scrape) bool { return s.leader != "" }),
		flag("is_leader", "1 while this node names itself.", func(s *scrape) bool { return s.leader == s.ID }),
	}
}

// leaderChanges starts to count the leaders that d names from now on. A gauge would miss
// a lead that moves and returns between two scrapes.
func leaderChanges(d announcer) metric {
	var changes atomic.Uint64
	first := true // the first call gives the present leader
	d.OnLeader(func(leader vigil.ID) {
		if !first && leader != "" {
			changes.Add(1)
		}
		first = false
	})
	return single("leader_changes_total", "Times that this node has named a new leader, or the same one after a gap.", func(*scrape) uint64 { return changes.Load() })
}

func trustMetrics() []metric {
	bySubset := func(name, help string, read func(impact.SubsetTrust) float64) metric {
		return metric{name, help, []string{"index", "subset"}, func(s *scrape, emit emit) {
			// The index is a label too, because a subset's name may be empty.
			for i, subset := range s.trust.Subsets() {
				emit(read(subset), strconv.Itoa(i), strings.ToValidUTF8(subset.Name, "\uFFFD"))
			}
		}}
	}
	return []metric{
		flag("system_trusted", "1 while every subset meets its threshold.", func(s *scrape) bool { return s.trust.Trusted }),
		flag("trust_stale", "1 while the trust verdict is old.", func(s *scrape) bool { return s.trust.Stale }),
		bySubset("trust_level", "The weight of a subset's trusted nodes.", func(s impact.SubsetTrust) float64 { return s.Level }),
		bySubset("trust_threshold", "The least weight that is enough for a subset.", func(s impact.SubsetTrust) float64 { return s.Threshold }),
	}
}

func members(s *scrape, emit emit) {
	counts := make(map[vigil.Status]float64)
	for m := range s.view.All() {
		counts[m.Status]++
	}
	for _, status := range []vigil.Status{vigil.Unknown, vigil.Trusted, vigil.Suspected, vigil.Left} {
		emit(counts[status], status.String())
	}
}

func memberReasons(s *scrape, emit emit) {
	counts := make(map[vigil.Reason]float64)
	for m := range s.view.All() {
		counts[m.Reason]++
	}
	for _, reason := range []vigil.Reason{vigil.ReasonSilent, vigil.ReasonExited, vigil.ReasonPaused, vigil.ReasonUnhealthy} {
		emit(counts[reason], reason.String())
	}
}

func problems(s *scrape, emit emit) {
	counts := make(map[string]float64)
	for _, p := range slices.Concat(s.Problems, s.leases.Problems) {
		counts[p.Kind]++
	}
	for kind, count := range counts {
		emit(count, kind)
	}
}

func links(s *scrape, emit emit) {
	up := 0
	for _, l := range s.Links {
		if l.Up {
			up++
		}
	}
	emit(float64(up), "up")
	emit(float64(len(s.Links)-up), "down")
}

func drops(s *scrape, emit emit) {
	emit(float64(s.Dropped.Damaged), "damaged")
	emit(float64(s.Dropped.Foreign), "foreign")
	emit(float64(s.Dropped.Version), "version")
	emit(float64(s.Dropped.Key), "key")
	emit(float64(s.Dropped.Stale), "stale")
	emit(float64(s.Dropped.Refused), "refused")
}
