package election

import (
	"cmp"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Candidacy is what a member says about its own part in the election.
type Candidacy struct {
	Priority int
	Eligible bool

	// HasTraits says that the member's release publishes the rest.
	HasTraits bool
	NonVoter  bool
	InLead    bool
	Resigned  bool
}

// member is the membership's verdict on one node, as far as the election needs it.
type member struct {
	Candidacy
	epoch    uint64
	status   vigil.Status
	reason   vigil.Reason
	hasEnded bool // it has left, or its exit is proven
	// unresponsiveAt is when it stopped counting as a leader or a voter, or will if it stays paused. Otherwise it is mono.Never.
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
	m.hasEnded = is.Status == vigil.Left || is.Proven
	switch {
	case is.Status != vigil.Trusted:
		m.unresponsiveAt = min(was.unresponsiveAt, now)
	case is.Reason == vigil.ReasonPaused && was.reason == vigil.ReasonPaused:
		m.unresponsiveAt = was.unresponsiveAt
	case is.Reason == vigil.ReasonPaused:
		m.unresponsiveAt = now.Add(pauseGrace)
		ms.paused = append(ms.paused, m.unresponsiveAt)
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

func (m member) canLead(now mono.Time) bool { return m.responsive(now) && m.Eligible }

// responsive reports whether that very instance is trusted, and has not been paused for long.
func (ms *members) responsive(now mono.Time, i quorum.Instance) bool {
	m := ms.byID[i.ID]
	return m.epoch == i.Epoch && m.responsive(now)
}

// canLead reports whether an instance is responsive and eligible.
func (ms *members) canLead(now mono.Time, i quorum.Instance) bool {
	return ms.responsive(now, i) && ms.byID[i.ID].Eligible
}

// voting returns those of the given members whose role has a vote.
func (ms *members) voting(list []quorum.Instance) []quorum.Instance {
	return slices.DeleteFunc(slices.Clone(list), func(i quorum.Instance) bool { return ms.byID[i.ID].NonVoter })
}

// anyVotes reports whether the role of some trusted member has a vote.
func (ms *members) anyVotes() bool {
	for _, m := range ms.byID {
		if m.status == vigil.Trusted && !m.NonVoter {
			return true
		}
	}
	return false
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
