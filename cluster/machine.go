package cluster

import (
	"context"
	"encoding/binary"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/broadcast"
	"github.com/vigil-fd/vigil/cluster/internal/election"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/membership"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/internal/wire"
)

// machine is the membership.Extension that runs the election and the broadcasts. A payload is
// the election's message behind its length, and then the records of the broadcasts.
//
// Invariant: sessions has an entry for each link that has a session.
type machine struct {
	core        membership.Core
	outcome     *leadership.Outcome
	election    *election.Election
	broadcaster *broadcast.Broadcaster
	subscribers *engine.Feed[broadcast.Message]
	sessions    map[*link.Link]*session

	role     Role
	priority int
	tags     string          // encoded
	stance   election.Stance // as published
	traits   traitsTable
	tickedAt mono.Time

	shuttingDown   bool
	handedOver     context.Context // ends once the node is shutting down, and does not lead
	markHandedOver context.CancelFunc
}

type session struct {
	election  *election.Peer
	broadcast *broadcast.Peer
	isUp      bool // the link was, at its last change
}

func (m *machine) start(core membership.Core, opts *Options) membership.Extension {
	m.core, m.sessions = core, make(map[*link.Link]*session)
	m.outcome = leadership.New(core.Clock)
	m.election = election.New(core.Port, m.outcome, election.Options{
		Expect: opts.Expect, MinorityAfter: opts.MinorityAfter, Drain: opts.drain(),
		IsOwnSeed: core.IsOwnSeed, Validity: term.NewDeadline(core.Clock),
	})
	m.election.SetEligible(m.stance.Eligible)
	m.handedOver, m.markHandedOver = context.WithCancel(context.Background())
	core.SetTraits(mono.Start, newTraits(m.role, m.stance).encode())
	m.subscribers = broadcast.NewFeed(core.Clock)
	m.broadcaster = broadcast.New(core.Port, opts.MaxPause, func(message broadcast.Message) {
		core.Port.AfterPublish(func() { m.subscribers.Publish(message) })
	})
	return m
}

func (m *machine) meta() string { return encodeMeta(m.tags, m.priority, m.stance.Eligible) }

// publishStance tells the others, and so this node's own election too, what has changed in its wish to lead.
func (m *machine) publishStance(now mono.Time) {
	if stance := m.election.Stance(now); stance != m.stance {
		m.stance = stance
		m.core.SetMeta(now, m.meta())
		m.core.SetTraits(now, newTraits(m.role, stance).encode())
	}
	if m.shuttingDown && !m.stance.Eligible {
		m.core.Port.AfterPublish(m.markHandedOver)
	}
}

func (m *machine) SessionStarted(_ mono.Time, l *link.Link) {
	m.sessions[l] = &session{election: m.election.AddPeer(), broadcast: m.broadcaster.AddPeer(l)}
}

func (m *machine) LinkChanged(now mono.Time, l *link.Link) {
	m.noteContact(now, l)
	s := m.sessions[l]
	s.isUp = l.Up()
	m.election.SetHealthy(now, s.election, l.Healthy())
}

// noteContact tells the election of a link that has been up until now.
func (m *machine) noteContact(now mono.Time, l *link.Link) {
	if m.sessions[l].isUp {
		m.election.WasInTouch(now, l.Epoch, l.LastContact())
	}
}

func (m *machine) ExitProven(now mono.Time, _ vigil.ID, epoch uint64) {
	for l := range m.sessions {
		if l.Epoch == epoch {
			m.noteContact(now, l)
		}
	}
	m.election.ExitProven(now, epoch)
}

func (m *machine) SessionEnded(now mono.Time, l *link.Link) {
	m.noteContact(now, l)
	m.election.RemovePeer(now, m.sessions[l].election)
	m.broadcaster.RemovePeer(m.sessions[l].broadcast)
	delete(m.sessions, l)
}

func (m *machine) MemberChanged(now mono.Time, is vigil.Member, encodedTraits string) {
	t := decodeTraits(encodedTraits)
	if is.Status == vigil.Unknown {
		t = 0
	}
	m.traits.set(is.ID, t)
	priority, eligible := decodeCandidacy(is.Meta)
	m.election.MemberChanged(now, is, election.Candidacy{
		Priority: priority, Eligible: eligible,
		HasTraits: t.has(traitsPresent), NonVoter: !t.role().votes(), InLead: t.has(traitsInLead), Resigned: t.has(traitsResigned),
	})
	if is.Status == vigil.Trusted && is.ID != m.core.Port.ID {
		m.broadcaster.Joined(now)
	}
}

func (m *machine) Stopped(now mono.Time, stop membership.Stop) {
	if stop.ClockStopped {
		m.election.Suspended(now)
		m.broadcaster.Suspended(stop.For)
	} else {
		m.election.Stalled(now, stop.For, stop.LinksWentDown)
	}
}

func (m *machine) HasUnsent(l *link.Link) bool {
	s := m.sessions[l]
	return m.election.HasUnsent(s.election) || s.broadcast.HasUnsent()
}

func (m *machine) AppendPayload(now mono.Time, b []byte, l *link.Link) []byte {
	s := m.sessions[l]
	var message []byte
	if m.election.HasUnsent(s.election) {
		message = m.election.Append(nil, s.election)
	}
	b = append(binary.AppendUvarint(b, uint64(len(message))), message...)
	return m.broadcaster.Append(now, b, s.broadcast)
}

func (m *machine) ReceivePayload(now mono.Time, l *link.Link, payload []byte) bool {
	s := m.sessions[l]
	r := wire.NewReader(payload)
	message := r.Text(r.Len())
	if !r.OK() || (len(message) > 0 && !m.election.Receive(now, s.election, message)) {
		return false
	}
	return m.broadcaster.Receive(now, s.broadcast, r.Take(r.Len()))
}

func (m *machine) Deadline() mono.Time { return min(m.election.Deadline(), m.broadcaster.Deadline()) }

func (m *machine) Tick(now mono.Time) (urgent bool) {
	m.tickedAt = now
	if now >= m.broadcaster.Deadline() {
		m.broadcaster.Tick(now)
	}
	for now >= m.election.Deadline() {
		urgent = m.election.Tick(now) || urgent
		m.publishStance(now)
	}
	return urgent
}

func (m *machine) Leave(mono.Time) []byte {
	m.subscribers.Close()
	return m.election.Leave()
}

func (m *machine) ReceiveLeave(now mono.Time, _ vigil.ID, epoch uint64, payload []byte) {
	m.election.ReceiveLeave(now, epoch, payload)
}

func (m *machine) Report(stats *vigil.Stats) {
	if !stats.Joining && m.outcome.Leader() == "" && m.election.IsNeeded(m.tickedAt) {
		stats.Unready = "there is no leader"
	}
}
