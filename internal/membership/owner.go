package membership

import (
	"math"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// This file makes the machine the link.Owner. These methods run in the middle of a link's
// own step, so they only note what happened; whatever must be sent waits for the next flush.

// Admits implements link.Owner.
func (m *machine[V]) Admits(id vigil.ID) bool { return m.tables.Admits(id) }

// Answered implements link.Owner.
func (m *machine[V]) Answered(now mono.Time, peer vigil.Peer) {
	if m.overlay != nil {
		m.overlay.Answered(now, peer)
		if peer.Addr == m.tables.Me().Addr { // that address may have proved to be a balancer's
			m.reviewAddress(now)
		}
	}
	m.reviewJoin(now)
}

// SessionStarted implements link.Owner. Both ends start their copies from nothing.
func (m *machine[V]) SessionStarted(now mono.Time, l *link.Link) {
	m.Closed(now, l)
	m.neighbours[l] = m.tables.AddNeighbour(l.ID)
	if m.extension != nil {
		m.extension.SessionStarted(now, l)
	}
	m.learnAddress(now, l)
	if m.port.Member(l.ID).Status == vigil.Suspected {
		// This node suspects the peer, so the peer probably suspects this node too.
		m.TimedOutByPeer(now)
	}
}

// Received implements link.Owner.
func (m *machine[V]) Received(now mono.Time, l *link.Link, batch []byte) bool {
	if m.extension != nil {
		r := wire.NewReader(batch)
		payload := r.Text(r.Len())
		if !r.OK() || (len(payload) > 0 && !m.extension.ReceivePayload(now, l, payload)) {
			return false
		}
		batch = r.Take(r.Len())
	}
	return m.neighbours[l].Apply(now, batch, batchListener[V]{m, now, l})
}

// Writable implements link.Owner.
func (m *machine[V]) Writable(now mono.Time, l *link.Link) {
	if m.owesBatch(l) {
		m.scheduleFlush(now)
	}
}

// TimedOutByPeer implements link.Owner. It raises the version of this node's record. Stale
// tables carry only older versions, so others can tell a real recovery from old gossip.
func (m *machine[V]) TimedOutByPeer(mono.Time) { m.publish(*m.tables.Me()) }

// Changed implements link.Owner.
func (m *machine[V]) Changed(now mono.Time, l *link.Link) {
	if n := m.neighbours[l]; n != nil {
		m.tables.SetUp(n, l.Up())
		changed := m.tables.SetPaused(n, l.Paused())
		if changed && l.Paused() {
			m.vouch(now, l)
		}
		if m.extension != nil {
			m.extension.LinkChanged(now, l)
		}
	}
	m.learnAddress(now, l)
	m.linksChanged(now)
}

// minDetourLinks is the fewest links with which a node relies on detours. With two, both are
// silent at once too seldom to learn from, and too often to ignore.
const minDetourLinks = 3

// HasDetours implements link.Owner. The overlay gives every member several routes, and so does a
// full mesh. Any other map of Peers may have weak places, which no single node can see.
func (m *machine[V]) HasDetours() bool {
	links := len(m.links.All())
	return links >= minDetourLinks && (m.overlay != nil || links >= m.tables.Len()-1)
}

// Failed implements link.Owner.
func (m *machine[V]) Failed(now mono.Time, l *link.Link, failure link.Failure) {
	report := table.Report{Reason: table.Silent}
	if failure == link.Exited {
		report = table.Report{Reason: table.Exited, Witnesses: []uint32{uint32(m.port.Epoch)}}
	}
	report.Firsthand = l.AtBase()
	m.suspect(now, l, report)
}

// maxLostVersions keeps repeated reverts from using up the versions.
const maxLostVersions = 1 << 16

// Suspended implements link.Owner. A node that was reverted to a snapshot has published
// versions that it no longer knows of, and a neighbour's table need not show them to it.
// So it skips as many as it can have sent in the lost time.
func (m *machine[V]) Suspended(now mono.Time, by time.Duration, reverted bool) {
	if reverted {
		me := *m.tables.Me()
		lost := uint64(min(by/m.links.Batch, maxLostVersions))
		m.publishAbove(me, uint32(min(uint64(me.Version)+lost, math.MaxUint32)))
	}
	m.wasStopped(now, Stop{For: by, LinksWentDown: true, ClockStopped: true})
}

// Left implements link.Owner.
func (m *machine[V]) Left(now mono.Time, l *link.Link) {
	if slot, ok := m.tables.Slot(l.ID); ok {
		m.verdicts.left(now, slot, l.Epoch)
	}
}

// Closed implements link.Owner.
func (m *machine[V]) Closed(now mono.Time, l *link.Link) {
	if n := m.neighbours[l]; n != nil {
		m.tables.RemoveNeighbour(n)
		delete(m.neighbours, l)
		if m.extension != nil {
			m.extension.SessionEnded(now, l)
		}
	}
	m.linksChanged(now)
}

func (m *machine[V]) linksChanged(now mono.Time) {
	m.rejoins.linksChanged(now, m.hasHealthyLink())
	if m.overlay != nil {
		m.overlay.Replan(now)
	}
	m.scheduleRebuild(now) // evidence from the kernel arrives outside Receive and Tick
}

// batchListener is the table.Listener for one batch.
type batchListener[V any] struct {
	machine *machine[V]
	now     mono.Time
	link    *link.Link
}

func (b batchListener[V]) RecordRead(slot table.Slot, record *table.Record) {
	m := b.machine
	if record.Left {
		m.verdicts.left(b.now, slot, record.Epoch)
		return
	}
	if !record.Refutes {
		m.metFirstRelease(b.now)
	}
	if slot == table.Self {
		m.checkOwnRecord(b.now, b.link, record)
	}
	mine, _, _ := m.tables.Own(slot)
	if mine != nil && mine.Epoch != record.Epoch {
		m.verdicts.watchForConflict(b.now, slot)
	}
}

func (b batchListener[V]) ReportAdded(slot table.Slot, report table.Report) {
	b.machine.reportReceived(b.now, slot, report)
}

func (b batchListener[V]) ReportAboutMe(report table.Report) {
	b.machine.refute(report)
	if report.Confirmed {
		b.machine.rejoins.droppedByNeighbour(b.now)
	}
}

func (b batchListener[V]) MakeRoom() bool { return b.machine.verdicts.forgetOldest(b.now) }

func (b batchListener[V]) RecordRefused(id vigil.ID) {
	if b.machine.tables.Admits(id) {
		b.machine.port.Refuse(problem.TooManyMembers, "", "")
	} else {
		b.machine.port.Refuse(problem.NotAMember, string(id), "it is in the table of "+string(b.link.ID))
	}
}
