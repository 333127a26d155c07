package omega

import (
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// leastSuspected is the paper's second and third algorithms, which differ only in whom
// the roster admits. Every node sends heartbeats, and accuses in them the members that
// it has stopped hearing. An accused node's rank rises, and the lowest rank leads. So
// the lead ends up with a node that everybody hears.
type leastSuspected struct {
	election *election
	roster   *roster
	timing   *timing
	quorum   *quorum
}

// expect starts the member's timer. The member may be starting at this moment, so the
// timer counts only from when its grace period would end.
func (l *leastSuspected) expect(now mono.Time, m *member) {
	m.timer.running = true
	m.timer.resetAt = now.Add(l.timing.base)
}

func (l *leastSuspected) hear(now mono.Time, m *member, reports reports) (relay bool) {
	if m.status == vigil.Left {
		return true
	}
	firstReply := m.status != vigil.Trusted && m.last.flags.has(flagReply)
	l.roster.trust(now, m)
	m.accusation.byThisNode = false

	e := l.election
	e.raiseRank(m.last.aboutThisNode.rank)

	// A member cannot accuse a node that it has never heard, so that node raises its own
	// rank instead. So does one that is about to become a candidate, and might depose the
	// leader, or that became one only because the replies to it were slow.
	unknownToMember := !m.last.knowsThisNode && m.last.flags.has(flagSettled)
	newcomer := (!l.isCandidate() || firstReply) && !e.preempt
	namesAnother := m.last.leader != 0 && m.last.leader != e.self.hash
	if namesAnother && (unknownToMember || newcomer) {
		e.yieldTo(m.last.leaderRank)
	}

	// An accusation ranks this node behind the accuser's leader. That settles nothing if
	// this node cannot choose that leader, so then it yields to the accuser as well.
	isAccuser := m.last.aboutThisNode.reception == accused && m.isCandidate()
	if isAccuser && namesAnother && !l.mayChoose(m.last.leader) {
		e.yieldTo(m.last.rank)
	}

	for _, r := range reports {
		if r.reception != accused {
			continue
		}
		if other := l.roster.byHash(r.hash); other != nil {
			other.penalise(now, r.rank)
		}
	}
	return true
}

// mayChoose reports whether the node with the given hash is a candidate against which nothing is held.
func (l *leastSuspected) mayChoose(hash uint64) bool {
	m := l.roster.byHash(hash)
	return m != nil && m.isCandidate() && m.accusation.penalty <= m.last.rank
}

func (l *leastSuspected) elect(now mono.Time) candidate {
	lostQuorum := l.quorum.recount(now)
	if lostQuorum && l.election.choseSelf() {
		l.resign(now) // somebody else is taking over, and must not be deposed when this node is back
	}
	l.reviewAccusations(now)
	leader := l.choose(now)
	// The paper adds one to an accused node's counter for each timeout, which can take
	// minutes to pass the next candidate's. Go straight to just behind the leader.
	for _, m := range l.roster.members {
		if m.accusation.byThisNode {
			m.penalise(now, leader.rank.next())
		}
	}
	return leader
}

// reviewAccusations accuses the members that it is time to, and lets old penalties expire.
func (l *leastSuspected) reviewAccusations(now mono.Time) {
	for _, m := range l.roster.members {
		if m.accusation.byThisNode {
			continue
		}
		toBlame := m.status == vigil.Suspected && !l.election.listening && l.quorum.mayAccuse(now, m)
		switch {
		case toBlame || m.status == vigil.Left:
			m.accusation.byThisNode = true
			m.penalise(now, m.last.rank.next())
		case now >= m.accusation.expiresAt:
			m.accusation.penalty = 0
		}
	}
}

func (l *leastSuspected) choose(now mono.Time) candidate {
	e := l.election
	best := l.best()
	switch {
	case e.listening && best.id == "":
		return e.storedLeader
	case e.listening:
		return best
	case !l.quorum.met:
		return candidate{}
	}
	// Just after regaining its quorum, this node may not have heard the leader yet.
	wouldTakeOver := best == e.self && !e.choseSelf()
	if wouldTakeOver && !l.quorum.settled(now) && l.othersFollowBetter() {
		return candidate{}
	}
	return best
}

// best returns the candidate of the lowest rank.
func (l *leastSuspected) best() candidate {
	var best candidate
	if l.isCandidate() {
		best = l.election.self
	}
	for _, m := range l.roster.members {
		// A listening node knows only some of the ranks, so it takes a leader's own word.
		counts := !l.election.listening || m.last.leader == m.hash
		if counts && m.isCandidate() && m.penalised().beats(best) {
			best = m.penalised()
		}
	}
	return best
}

// othersFollowBetter reports whether a member follows a better node than this one,
// which this node has not heard since it regained its quorum.
func (l *leastSuspected) othersFollowBetter() bool {
	self := l.election.self
	for _, m := range l.roster.members {
		namesAnother := m.last.leader != 0 && m.last.leader != self.hash
		if m.status != vigil.Trusted || !namesAnother || m.last.leaderRank >= self.rank {
			continue
		}
		leader := l.roster.byHash(m.last.leader)
		if leader == nil || (leader.last.at < l.quorum.metSince && !leader.timer.running) {
			return true
		}
	}
	return false
}

// resign yields to every other candidate, so that resignations pass the lead round them all.
func (l *leastSuspected) resign(mono.Time) {
	for _, m := range l.roster.members {
		if m.isCandidate() {
			l.election.yieldTo(m.penalised().rank)
		}
	}
}

func (l *leastSuspected) isCandidate() bool {
	return l.election.eligible && !l.election.listening && l.quorum.mutual && !l.makesWay()
}

// makesWay reports whether this node withdraws because it is unhealthy and another candidate is
// not. If none is healthy, all stand as usual. Each node decides only about itself, so nodes
// of a release that cannot read health still rank the candidates as the others do.
func (l *leastSuspected) makesWay() bool {
	return l.election.unhealthy && slices.ContainsFunc(l.roster.members, func(m *member) bool {
		return m.isCandidate() && !m.last.unhealthy
	})
}

// sendsHeartbeats is true even in the grace period once this node has been heard from,
// since the others would now suspect it for a silence.
func (l *leastSuspected) sendsHeartbeats() bool {
	return !l.election.listening || l.quorum.sent.seq > 0
}

func (l *leastSuspected) hearsFollowers() bool { return true }

// preferred is this node's choice. A node that is listening, or hears no quorum, has no
// choice of its own. It still backs a leader that it hears, which may be the only node
// that hears everybody.
func (l *leastSuspected) preferred() *member {
	e := l.election
	switch {
	case e.choseSelf():
		return nil
	case e.leader.id != "" && !e.listening:
		return l.roster.byHash(e.leader.hash)
	}
	var best *member
	for _, m := range l.roster.members {
		leads := m.status == vigil.Trusted && m.last.leader == m.hash
		if leads && (best == nil || m.penalised().beats(best.penalised())) {
			best = m
		}
	}
	return best
}

// named is this node's choice, unless that node or a quorum does not hear this one. Its
// accusations then change nothing, and the others may keep a leader that it cannot hear.
// So it takes the word of the node that it would have chosen.
func (l *leastSuspected) named() vigil.ID {
	choice := l.election.leader
	m := l.roster.byHash(choice.hash)
	if m == nil || m.status != vigil.Trusted || l.election.listening {
		return choice.id
	}
	if l.quorum.mutual && m.hearsThisNode() {
		return choice.id
	}
	if theirs := l.roster.byHash(m.last.leader); theirs != nil && theirs.status == vigil.Suspected {
		return theirs.id
	}
	return choice.id
}

// addReports holds back penalties and accusations until the quorum has settled, because
// they may date from when this node was the one that was cut off.
func (l *leastSuspected) addReports(now mono.Time, h *heartbeat) {
	settled := l.quorum.settled(now) && !l.election.listening
	if settled {
		h.flags |= flagSettled
	}
	for _, m := range l.roster.members {
		r := report{hash: m.hash, reception: m.reception(now), rank: m.last.rank, acked: uint8(m.route.any.Newest())}
		r.marks = m.marks(now, l.timing)
		if settled {
			r.rank = m.penalised().rank
		}
		if settled && m.accusation.byThisNode {
			r.reception = accused
		}
		h.reports = append(h.reports, r)
	}
}

func (l *leastSuspected) candidates() []candidate {
	var all []candidate
	if l.isCandidate() {
		all = append(all, l.election.self)
	}
	for _, m := range l.roster.members {
		if m.isCandidate() {
			all = append(all, m.penalised())
		}
	}
	return all
}

// uncontestedAt leaves one Interval in which to hear of a better candidate that
// started, or regained its quorum, at the same moment.
func (l *leastSuspected) uncontestedAt(mono.Time) mono.Time {
	return max(l.election.graceEnds, l.quorum.metSince).Add(l.timing.interval)
}
