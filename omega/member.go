package omega

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

// member is what this node knows of another.
//
// Invariants:
//   - A Trusted member has been heard, and its timer runs. A Suspected or Left one's does not.
//   - route.direct has seen no heartbeat that is newer than the newest in route.any.
type member struct {
	id         vigil.ID
	hash       uint64 // of id
	bit        uint64 // a single bit that no other member has, for sets of members
	configured bool   // named by the settings, and so never forgotten
	status     vigil.Status
	reason     vigil.Reason // why it is Suspected

	// The instance that this node tracks.
	epoch       uint64 // 0 until one is heard
	incarnation uint32
	interval    time.Duration
	conflict    conflict

	last       lastHeartbeat
	route      route
	timer      timer
	accusation accusation
	backing    backing
	exit       exitWatch

	markDroppedUntil mono.Time // until when reports say that this node had suspected it
	troubles         memberTroubles
}

// lastHeartbeat is what a member said in its newest heartbeat.
type lastHeartbeat struct {
	at         mono.Time // when it arrived
	flags      flags
	rank       rank
	leader     uint64
	leaderRank rank
	unhealthy  bool

	knowsThisNode bool
	aboutThisNode report // zero unless knowsThisNode
	hearsWell     uint64 // the bits of the members that it hears directly and without loss
	sawExit       uint64 // the bits of the members of whose exit it has evidence

	hasOffer bool
	offer    offer
}

// route is how a member's heartbeats reach this node.
type route struct {
	addr vigil.Addr // where they come from, if they have ever come directly
	hops int

	any         estimate.LossWindow // the heartbeats that came by any route
	direct      estimate.LossWindow // those that came with no relay
	directAt    mono.Time           // when the newest of those came
	heardAtAddr mono.Time           // when one last came from addr
	fullAt      mono.Time           // when one last came that was not shortened

	unaskedAt  mono.Time // when a copy last came that was no reply, or BeforeStart
	replyUntil mono.Time // until when this node sends to addr although it does not list it
}

// timer measures a member's silence.
type timer struct {
	timeout   estimate.Timeout
	running   bool
	resetAt   mono.Time
	wasLeader bool // the member was the leader when the timer last ran out
}

func (t *timer) deadline() mono.Time { return t.resetAt.Add(t.timeout.Current()) }

func (m *member) timeout() time.Duration { return m.timer.timeout.Current() }

func (m *member) instance() instance {
	return instance{hash: m.hash, epoch: m.epoch, seq: m.route.any.Newest()}
}

// isGone reports whether the member is believed to be down or cut off.
func (m *member) isGone() bool { return m.status == vigil.Suspected || m.status == vigil.Left }

// hearsThisNode reports whether the member said so when it last reported on this node.
func (m *member) hearsThisNode() bool { return m.last.aboutThisNode.reception.heard() }

// claimed returns the member as a candidate, at the rank that it gives itself.
func (m *member) claimed() candidate { return candidate{m.last.rank, m.id, m.hash} }

// overdueAt is when the member's silence stops looking like jitter or one lost packet.
func (m *member) overdueAt() mono.Time { return m.last.at.Add(m.timeout() / 2) }

// record keeps what the member's newest heartbeat says. self is this node's hash.
func (m *member) record(now mono.Time, h *heartbeat, self uint64) {
	m.last.at, m.last.flags, m.last.rank = now, h.flags, h.rank
	m.last.leader, m.last.leaderRank = h.leader, h.leaderRank
	m.last.unhealthy = h.fields.has(fieldUnhealthy)
	m.last.hasOffer, m.last.offer = h.fields.has(fieldOffer), h.offer
	mine, known := h.reports.about(self)
	if known || !h.flags.has(flagShort) {
		m.last.aboutThisNode, m.last.knowsThisNode = mine, known
	}
	m.route.any.Add(h.seq)
}

// note takes in any copy of a heartbeat of the tracked instance. isNew says that it is the first.
func (r *route) note(now mono.Time, from vigil.Addr, h *heartbeat, isNew bool, timeout time.Duration) {
	if !h.flags.has(flagReply) {
		r.unaskedAt = now
	}
	if h.hops == 0 {
		r.noteDirect(now, from, h, timeout)
		return
	}
	// A relayed copy may overtake the direct one, which makes the member no farther away.
	hasDirectLink := r.direct.Newest() != 0 && now.Sub(r.directAt) <= timeout
	if isNew && !hasDirectLink {
		r.hops = int(h.hops) + 1
	}
}

// noteDirect notes a heartbeat that came with no relay. A member that sends from several
// addresses keeps the first of them, until that has been silent for a timeout. Otherwise
// every packet would be an event.
func (r *route) noteDirect(now mono.Time, from vigil.Addr, h *heartbeat, timeout time.Duration) {
	seq := h.seq
	if from == r.addr && seq >= r.direct.Newest() {
		r.heardAtAddr = now
	}
	firstOfInstance := r.direct.Newest() == 0
	if firstOfInstance || (seq >= r.direct.Newest() && !h.flags.has(flagShort)) {
		r.fullAt = now
	}
	newest := r.direct.Add(seq)
	if !newest {
		return
	}
	r.directAt = now
	moved := from != r.addr && (firstOfInstance || now.Sub(r.heardAtAddr) > timeout)
	if r.hops != 1 || moved {
		r.hops, r.addr, r.heardAtAddr = 1, from, now
	}
}

// loss is that of the link from the member or, if there is none, of all routes together.
func (r *route) loss() float64 {
	if r.hops == 1 {
		return r.direct.Rate()
	}
	return r.any.Rate()
}

// reception says how well this node hears the member.
func (m *member) reception(now mono.Time) reception {
	if m.status != vigil.Trusted {
		return unheard
	}
	lossless := m.route.direct.Newest() != 0 && m.route.direct.Missing() == 0
	if lossless && now.Sub(m.route.fullAt) <= oneHeartbeatLate(m.interval) {
		return heardWell
	}
	return heard
}

// oneHeartbeatLate is the silence that shows a lost heartbeat: an Interval, and half of
// one for jitter.
func oneHeartbeatLate(interval time.Duration) time.Duration { return interval * 3 / 2 }

// twoHeartbeatsLate is the silence that shows two lost heartbeats.
func twoHeartbeatsLate(interval time.Duration) time.Duration { return interval * 5 / 2 }
