package impact

import (
	"cmp"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

// lagMemory is how long a round trip says something about the present. The engine
// remembers a late timer for as long, so both sources of Stats.Lag fade together.
const lagMemory = time.Minute

// linkStats describes each target, in ID order.
func linkStats(targets []*target, timeout time.Duration, stale bool) []vigil.LinkStats {
	links := make([]vigil.LinkStats, len(targets))
	for i, t := range targets {
		links[i] = vigil.LinkStats{Peer: t.peer, RTT: t.rtt.Smoothed(), Loss: t.loss.Rate(), Timeout: timeout}
		if t.member == nil {
			continue
		}
		// A link stays up while its answer to a new round is on the way, unless that round is overdue.
		answerExpected := t.answeredLastRound && t.member.status == vigil.Trusted && !stale
		links[i].ID = t.member.id
		links[i].Up = t.answered || answerExpected
	}
	slices.SortStableFunc(links, func(a, b vigil.LinkStats) int { return cmp.Compare(a.ID, b.ID) })
	return links
}

// commonLag returns the shortest recent round trip if even that one is above the timeout,
// and otherwise 0. When every answer is late, the likeliest cause is this node.
func commonLag(now mono.Time, targets []*target, timeout time.Duration) time.Duration {
	var common estimate.CommonLag
	for _, t := range targets {
		recent := t.sampledQueryAt != mono.BeforeStart && now.Sub(t.sampledAt) <= lagMemory
		if recent {
			common.Add(t.rtt.Smoothed())
		}
	}
	if common.Lag() <= timeout {
		return 0
	}
	return common.Lag()
}

// presentLag returns the latest round trips of the targets whose answers still come.
func (m *monitor) presentLag(now mono.Time) (common estimate.CommonLag) {
	for _, t := range m.roster.targets {
		roundTrip := t.rtt.Latest()
		stillAnswers := t.sampledQueryAt != mono.BeforeStart && now.Sub(t.sampledAt) <= m.port.Interval+2*roundTrip
		if stillAnswers {
			common.Add(roundTrip)
		}
	}
	return common
}
