package election

import (
	"cmp"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Candidacy is what a member says about its own wish to lead.
type Candidacy struct {
	Priority int
	Eligible bool
}

// member is the membership's verdict on one node, as far as the election needs it.
type member struct {
	Candidacy
	epoch  uint64
	status vigil.Status
	reason vigil.Reason
	// unresponsiveAt is when a paused member stops counting as a leader or a voter, or mono.Never.
	unresponsiveAt mono.Time
}

// members is the election's copy of the View, this node included.
type members struct {
	byID   map[vigil.ID]member
	paused []mono.Time // the values of unresponsiveAt that have yet to come, in order
}

// set reports whether the verdict changes anything. pauseGrace is how long a member may be shown as paused and still count.
func (ms *members) set(now mono.Time, is vigil.Member, c Candidacy, pauseGrace time.Duration) bool {
	was, known := ms.byID[is.ID]
	if is.Status == vigil.Unknown {
		delete(ms.byID, is.ID)
		return known
	}
	m := member{Candidacy: c, epoch: is.Epoch, status: is.Status, reason: is.Reason, unresponsiveAt: mono.Never}
	if is.Reason == vigil.ReasonPaused {
		m.unresponsiveAt = was.unresponsiveAt
		if was.reason != vigil.ReasonPaused {
			m.unresponsiveAt = now.Add(pauseGrace)
			ms.paused = append(ms.paused, m.unresponsiveAt)
		}
	}
	ms.byID[is.ID] = m
	return m != was
}

// nextPauseEnds returns when a paused member next stops counting.
func (ms *members) nextPauseEnds() mono.Time {
	if len(ms.paused) == 0 {
		return mono.Never
	}
	return ms.paused[0]
}

// endPauses reports whether some paused member may just have stopped counting.
func (ms *members) endPauses(now mono.Time) bool {
	before := len(ms.paused)
	ms.paused = slices.DeleteFunc(ms.paused, func(at mono.Time) bool { return at <= now })
	return len(ms.paused) < before
}

func (m member) responsive(now mono.Time) bool {
	return m.status == vigil.Trusted && now < m.unresponsiveAt
}

// responsive reports whether that very instance is trusted, and has not been paused for long.
func (ms *members) responsive(now mono.Time, i quorum.Instance) bool {
	m := ms.byID[i.ID]
	return m.epoch == i.Epoch && m.responsive(now)
}

// canLead reports whether an instance is responsive and eligible.
func (ms *members) canLead(now mono.Time, i quorum.Instance) bool {
	return ms.responsive(now, i) && ms.byID[i.ID].Eligible
}

// trusted returns the trusted members, paused ones included, in order of ID.
func (ms *members) trusted() []quorum.Instance {
	var list []quorum.Instance
	for id, m := range ms.byID {
		if m.status == vigil.Trusted {
			list = append(list, quorum.Instance{ID: id, Epoch: m.epoch})
		}
	}
	slices.SortFunc(list, func(a, b quorum.Instance) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// succession returns the members that could lead, best first: by priority, then by how long they
// have been voters, then by ID. A leader that has resigned comes last.
func (ms *members) succession(now mono.Time, entry *consensus.Entry) []quorum.Instance {
	seniority := make(map[quorum.Instance]int, len(entry.Config.Voters))
	for i, voter := range entry.Config.Voters {
		seniority[voter] = len(entry.Config.Voters) - i
	}
	type candidate struct {
		quorum.Instance
		priority, seniority int
	}
	var candidates []candidate
	var resigned []quorum.Instance
	for id, m := range ms.byID {
		i := quorum.Instance{ID: id, Epoch: m.epoch}
		switch {
		case !m.responsive(now) || !m.Eligible:
		case entry.Status == consensus.StatusNone && i == entry.Leader:
			resigned = append(resigned, i)
		default:
			candidates = append(candidates, candidate{i, m.Priority, seniority[i]})
		}
	}
	slices.SortFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.priority, a.priority), cmp.Compare(b.seniority, a.seniority), cmp.Compare(a.ID, b.ID))
	})
	order := make([]quorum.Instance, 0, len(candidates)+1)
	for _, c := range candidates {
		order = append(order, c.Instance)
	}
	return append(order, resigned...)
}
