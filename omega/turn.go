package omega

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	// Urgent heartbeats are at least Interval/urgentShare apart. That makes a handover take
	// milliseconds, and bounds the traffic when every node has news.
	urgentShare = 10
	// maxAnswerGap is the longest that a node which is otherwise silent goes without showing
	// itself to one that asks.
	maxAnswerGap = time.Minute
)

// turns paces a node. A turn is the moment at which it sends its heartbeat, saves its
// state and looks for problems: once an Interval, and sooner if it has news.
type turns struct {
	next, last mono.Time

	lastSent         mono.Time
	claimedCandidacy bool // what the last heartbeat said
	asked            bool // a node has asked for replies since then
}

func (m *machine) turnAt() mono.Time {
	if m.election.urgent || m.exits.isAsking() {
		return min(m.turns.next, m.turns.last.Add(m.timing.interval/urgentShare))
	}
	return m.turns.next
}

// takeTurn is called even on a silent node, because a late timer is how it notices that it was paused.
func (m *machine) takeTurn(now mono.Time) {
	t := &m.turns
	m.election.urgent = false
	t.last = now
	// Turns keep their rhythm through a late timer. An urgent or a missed one starts a new rhythm.
	t.next = t.next.Add(m.timing.interval)
	if t.next <= now || t.next > now.Add(m.timing.interval) {
		t.next = now.Add(m.timing.interval)
	}
	m.peers.refresh(now)

	wantsReply := m.wantsReply(now)
	if m.rule.sendsHeartbeats() || m.withdraws() || wantsReply || m.hasNews(now) {
		var f flags
		t.claimedCandidacy = m.claimsCandidacy()
		if t.claimedCandidacy {
			f |= flagCandidate
		}
		if wantsReply {
			f |= flagWantsReply
		}
		m.sendHeartbeat(now, f)
	}
	if m.rejoins.known {
		m.reviewRejoin(now)
	}
	m.saveIfDue(now)
	m.diagnose(now)
	m.port.NoteLag(m.sent.lag(m.roster.members))
}

func (m *machine) claimsCandidacy() bool { return m.rule.isCandidate() && m.rule.sendsHeartbeats() }

// withdraws reports whether this node has announced a candidacy that no longer holds.
func (m *machine) withdraws() bool { return m.turns.claimedCandidacy && !m.rule.isCandidate() }

func (m *machine) candidacyIsNews() bool {
	if m.turns.claimedCandidacy {
		return m.withdraws()
	}
	return m.claimsCandidacy()
}

// listenedEnough reports whether this node would have heard a leader that sends to it.
// It leaves at least one turn of the grace period in which to ask for replies.
func (m *machine) listenedEnough(now mono.Time) bool {
	t := m.timing
	return now >= mono.Start.Add(min(oneHeartbeatLate(t.interval), t.base-t.interval))
}

// wantsReply reports whether this node hears nobody, or hears somebody only through replies.
func (m *machine) wantsReply(now mono.Time) bool {
	hearsNobody := m.roster.heardSince(mono.Start) == 1
	// With FewestRestarts, a leader is meant to hear nobody. It asks only until each peer has shown itself.
	expectsSilence := m.election.choseSelf() && m.peers.allHeard() && !m.rule.hearsFollowers()
	if hearsNobody {
		return !expectsSilence && m.listenedEnough(now)
	}
	return m.links.dependsOnReplies()
}

// hasNews reports whether a node that its rule keeps silent has something to say.
func (m *machine) hasNews(now mono.Time) bool {
	// A second instance of this node's ID stays out of the election only while it hears this one.
	if m.ownConflict.live(now, m.timing.base) {
		return true
	}
	if m.election.listening {
		// Showing itself early tells the others that this node is up and hears them. So they do
		// not time out its last instance, and the first candidate finds its quorum waiting.
		return m.rule.hearsFollowers() && m.listenedEnough(now)
	}
	// A leader with a peer that is down asks for ever, so its followers answer ever more rarely.
	answerGap := max(m.timing.timeout, min(now.Sub(m.choseAt)/2, maxAnswerGap))
	owesAnswer := m.turns.asked && now.Sub(m.turns.lastSent) >= answerGap
	hasMarks := slices.ContainsFunc(m.roster.members, func(other *member) bool { return other.marks(now, m.timing) != 0 })
	return owesAnswer || hasMarks || now < m.roster.rewindUntil
}

func (m *machine) sendHeartbeat(now mono.Time, f flags) {
	h, e := &m.out, m.election
	m.turns.lastSent, m.turns.asked = now, false
	h.flags, h.seq, h.rank = f|flagExtended, m.sent.next(now), e.self.rank
	h.leader, h.leaderRank = e.leader.hash, e.leader.rank
	if e.listening { // it knows too little for others to go by its choice
		h.flags |= flagListening
		h.leader, h.leaderRank = 0, 0
	}
	h.reports = h.reports[:0]
	m.rule.addReports(now, h)
	m.fillExtension(now, h)

	m.body = h.append(m.body[:0])
	if len(m.body) > wire.MaxBody {
		h.fields &^= advisoryFields
		m.body = h.append(m.body[:0])
	}
	m.links.broadcast(now, h, m.body)
	if c := &m.ownConflict; c.addr != "" && c.live(now, m.timing.base) {
		m.links.sendReply(c.addr, m.body)
	}
}

func (m *machine) fillExtension(now mono.Time, h *heartbeat) {
	h.extension = extension{offer: m.lease.offer(now), vote: m.voter.vote, rewind: m.roster.rewind}
	if m.quorum.size >= 2 && h.flags.has(flagCandidate) {
		h.fields |= fieldOffer
	}
	if m.voter.votes {
		h.fields |= fieldVote
	}
	if m.election.unhealthy {
		h.fields |= fieldUnhealthy
	}
	if now < m.roster.rewindUntil {
		h.fields |= fieldRewind
	}
	for _, r := range h.reports {
		h.fields |= r.marks
	}
}

func (m *machine) saveIfDue(now mono.Time) {
	if !m.saver.due(now, m.election.unsaved || m.roster.unsaved || m.voter.unsaved) {
		return
	}
	m.election.unsaved, m.roster.unsaved, m.voter.unsaved = false, false, false
	m.saver.begin(now, state{
		incarnation: m.incarnation,
		rank:        m.election.self.rank,
		floor:       m.roster.savedFloor,
		leader:      m.lastLeader,
		instances:   m.roster.instances(),
		promise:     m.voter.promise,
	})
}
