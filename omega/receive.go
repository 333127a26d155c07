package omega

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// receive is the step for a packet: it admits the heartbeat, acts on it, and relays it.
func (m *machine) receive(now mono.Time, from vigil.Addr, body []byte) {
	if len(body) > 0 && body[0] != kindHeartbeat {
		m.port.Stats.Dropped.Version++
		m.port.Raise(problem.UnknownVersion, string(from), "")
		return
	}
	h := &m.in
	wellFormed := len(body) <= wire.MaxBody && h.parse(body)
	if !wellFormed {
		m.port.Damaged(from)
		return
	}
	if string(h.origin) == string(m.port.ID) {
		m.hearOwnID(now, from, h)
		return
	}
	origin := m.roster.admit(now, from, h)
	if origin == nil {
		return
	}
	m.election.heardFrom(origin)
	m.links.noteReports(origin, h)
	if h.flags.has(flagLeave) {
		origin.last.flags &^= flagCandidate
		m.roster.setStatus(origin, vigil.Left)
	}
	m.exits.refute(now, origin)
	worthRelaying := m.rule.hear(now, origin, h.reports)
	m.exits.watch(origin)
	m.lease.noteVote(now, origin, h)
	m.takeNews(now, origin, h)
	m.answer(now, origin, h, body)

	// A heartbeat that waited out a long stall here may be the last of a node that has
	// died since. Passing it on would revive that node for everybody beyond.
	mayBeOld := now < m.backlogUntil && !h.flags.has(flagLeave)
	if worthRelaying && m.relays && !mayBeOld {
		m.links.relay(now, from, origin, h, body)
	}
	m.finishStep(now)
}

// takeNews acts on what h says has befallen this node.
func (m *machine) takeNews(now mono.Time, origin *member, h *heartbeat) {
	if h.fields.has(fieldRewind) && h.rewind.instance == tagOf(m.port.Epoch) {
		skipped := m.sent.skipTo(now, h.rewind.seq)
		if skipped {
			m.election.urgent = true
			m.port.Info("this node's sequence numbers had gone back, as after the restoring of a snapshot",
				engine.Subject{}, slog.String("told_by", string(origin.id)))
		}
	}
	if origin.last.aboutThisNode.marks.has(fieldExited) {
		m.election.urgent = true // the origin waits for a sign of life
	}
	if h.fields.has(fieldDropped) {
		m.reviewRejoin(now)
	}
}

func (m *machine) reviewRejoin(now mono.Time) {
	rejoined := m.rejoins.review(now)
	if rejoined {
		m.port.Info("this node has rejoined", engine.Subject{}, slog.String("reason", "the others had suspected it"))
		m.port.AfterPublish(m.rejoins.announce)
	}
}

// answer sends to those who are waiting for something that Config.Peers would not bring them.
func (m *machine) answer(now mono.Time, origin *member, h *heartbeat, body []byte) {
	// A second instance of the origin may not hear the first, so show it what it conflicts with.
	if c := &origin.conflict; c.addr != "" && c.live(now, origin.timeout()) && h.hops < MaxMembers {
		m.links.sendReply(c.addr, m.links.passedOn(body))
	}
	if m.election.listening {
		return
	}
	if h.flags.has(flagWantsReply) {
		m.turns.asked = true
	}
	newLink := m.links.replyIfAsked(now, origin, h)
	if newLink {
		m.election.urgent = true // it must learn who leads before its grace period ends
	}
}

// noteEvidence is the step for what the kernel says of a member.
func (m *machine) noteEvidence(now mono.Time, about *member, e vigil.Evidence) {
	isNews := m.exits.note(now, about, e)
	if isNews {
		m.election.urgent = true
		m.finishStep(now)
	}
}
