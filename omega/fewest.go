package omega

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// fewestRestarts is the paper's first algorithm. Only a node that takes itself to lead
// sends heartbeats. A node follows the best such claim that it hears, and claims the
// lead itself when it hears none that is better than its own.
//
// Invariant: no member's timer runs but that of followed.
type fewestRestarts struct {
	election *election
	roster   *roster
	timing   *timing

	followed *member // nil if this node follows nobody
	resigned bool    // the present grace period follows a resignation
}

// claim is a candidate for this rule. Followers are silent, so an unhealthy leader cannot
// know whether any of them is healthy. It leads on, and a healthy follower outbids it.
type claim struct {
	candidate
	unhealthy bool
}

func (c claim) beats(other claim) bool {
	if other.id != "" && c.unhealthy != other.unhealthy {
		return other.unhealthy
	}
	return c.candidate.beats(other.candidate)
}

func claimOf(m *member) claim { return claim{m.claimed(), m.last.unhealthy} }

func (f *fewestRestarts) ownClaim() claim { return claim{f.election.self, f.election.unhealthy} }

func (f *fewestRestarts) hear(now mono.Time, m *member, _ reports) (relay bool) {
	e := f.election
	if m.status == vigil.Left {
		return true
	}
	if !m.last.flags.has(flagCandidate) { // the member is giving up the lead, or only has news
		wasFollowed := m.timer.running
		f.roster.setStatus(m, vigil.Unknown)
		return wasFollowed
	}
	mayDepose := e.preempt && !f.resigned
	makesWay := e.unhealthy && !m.last.unhealthy
	if (!f.isCandidate() || makesWay) && !mayDepose {
		e.yieldTo(m.last.rank)
	}
	if m != f.followed && !claimOf(m).beats(f.best()) {
		// The member has yet to hear of a better claim. If that is this node's, tell it now.
		if e.choseSelf() {
			e.urgent = true
		}
		f.roster.setStatus(m, vigil.Unknown)
		return false
	}
	f.follow(m)
	f.roster.trust(now, m)
	return true
}

func (f *fewestRestarts) elect(now mono.Time) candidate {
	if !f.election.listening {
		f.resigned = false
	}
	if f.followed != nil {
		outranked := f.isCandidate() && f.ownClaim().beats(claimOf(f.followed))
		if outranked || !f.followed.timer.running {
			f.follow(nil)
		}
	}
	// A former leader that comes back as a follower is silent, so old verdicts must expire.
	for _, m := range f.roster.members {
		if m.status != vigil.Unknown && m.longGone(now) {
			f.roster.setStatus(m, vigil.Unknown)
		}
	}
	best := f.best()
	if best.id == "" {
		return f.election.storedLeader
	}
	return best.candidate
}

func (f *fewestRestarts) best() claim {
	switch {
	case f.followed != nil:
		return claimOf(f.followed)
	case f.isCandidate():
		return f.ownClaim()
	}
	return claim{}
}

// follow replaces the followed member by m, which may be nil. The last one will fall
// silent once it hears the better claim, and must not be suspected for that.
func (f *fewestRestarts) follow(m *member) {
	last := f.followed
	if last != nil && last != m && last.timer.running {
		f.roster.setStatus(last, vigil.Unknown)
	}
	f.followed = m
	f.election.storedLeader = candidate{}
}

// resign starts a new grace period, in which this node yields to whoever takes over.
// It cannot yield at once, because it does not know the ranks of its silent followers.
func (f *fewestRestarts) resign(now mono.Time) {
	f.election.listenUntil(now.Add(f.timing.base))
	f.resigned = true
}

func (f *fewestRestarts) isCandidate() bool { return f.election.eligible && !f.election.listening }

func (f *fewestRestarts) sendsHeartbeats() bool { return f.election.choseSelf() }

func (f *fewestRestarts) hearsFollowers() bool { return false }

// addReports reports only on the members about which there is news.
func (f *fewestRestarts) addReports(now mono.Time, h *heartbeat) {
	for _, m := range f.roster.members {
		marks := m.marks(now, f.timing)
		if marks != 0 {
			h.reports = append(h.reports, report{hash: m.hash, reception: min(m.reception(now), heard), marks: marks})
		}
	}
}

// expect has nothing to do, since a member that does not lead is silent.
func (f *fewestRestarts) expect(mono.Time, *member) {}

// preferred is nil, since there is no quorum to vote in.
func (f *fewestRestarts) preferred() *member { return nil }

func (f *fewestRestarts) named() vigil.ID { return f.election.leader.id }

func (f *fewestRestarts) candidates() []candidate {
	if f.isCandidate() {
		return []candidate{f.election.self}
	}
	return nil
}

// uncontestedAt leaves one Interval in which to hear a better claim, because every
// survivor chooses itself when a leader fails.
func (f *fewestRestarts) uncontestedAt(now mono.Time) mono.Time { return now.Add(f.timing.interval) }
