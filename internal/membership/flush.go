package membership

import (
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxIdleBatch bounds the scratch space that is kept between flushes.
const maxIdleBatch = 512

// scheduleRebuild ends each step that may have changed the copies of the neighbours' tables.
func (m *machine[V]) scheduleRebuild(now mono.Time) {
	if m.tables.NeedsRebuild() {
		m.scheduleFlush(now)
	}
}

func (m *machine[V]) scheduleFlush(now mono.Time) {
	m.flushAt = min(m.flushAt, max(now, m.pacer.earliest()))
}

// expediteFlush skips the pacer's gap, for the report of an exit: at one gap a hop, pacing would
// be most of the time in which a kill is known. Under churn the pacer keeps its say.
func (m *machine[V]) expediteFlush(now mono.Time) {
	if m.pacer.gapAt(now) == m.pacer.minGap {
		m.flushAt = now
	}
}

// rebuild brings this node's table, and the verdicts, up to date with the neighbours' tables.
func (m *machine[V]) rebuild(now mono.Time) {
	m.verdicts.holdDown.adapt(m.port.Timeout, m.links.MaxRTT(), m.pacer.gapAt(now))
	m.tables.Rebuild(func(slot table.Slot) { m.verdicts.review(now, slot) })
	m.verdicts.resize()
	if m.join.inTouch {
		m.reviewJoin(now)
	}
}

// flush sends a batch on each link that is owed one and has room for it.
func (m *machine[V]) flush(now mono.Time) {
	if m.tables.NeedsRebuild() {
		m.rebuild(now)
	}
	longest, nextDue, sentPaced := 0, mono.Never, false
	for _, l := range m.links.All() {
		if !m.owesBatch(l) {
			continue
		}
		if m.isPaced(now, l) {
			due := m.growth.dueAt(m.neighbours[l].HasUnsentRecords())
			if due > now {
				nextDue = min(nextDue, due)
				continue
			}
			sentPaced = true
		}
		m.batch = m.appendPayload(now, m.batch[:0], l)
		payloadSize := len(m.batch)
		m.batch = m.neighbours[l].AppendChanges(m.batch)
		if l.Up() { // a new link gets the whole table, which is no sign of churn
			longest = max(longest, len(m.batch)-payloadSize)
		}
		l.Push(now, m.batch)
	}
	if cap(m.batch) > maxIdleBatch {
		m.batch = nil
	}
	if sentPaced {
		m.growth.sentAt = now
	}
	m.pacer.flushed(now, longest)
	m.flushAt = max(nextDue, m.pacer.earliest())
}

// isPaced reports whether the batch that a link is owed may wait, because the cluster is growing.
func (m *machine[V]) isPaced(now mono.Time, l *link.Link) bool {
	if !m.growth.paces(now) {
		return false
	}
	_, peerWaits := l.Ready()
	return !peerWaits && !m.neighbours[l].HasUrgent() && !m.owesPayload(l)
}

func (m *machine[V]) owesPayload(l *link.Link) bool {
	return m.extension != nil && m.extension.HasUnsent(l)
}

func (m *machine[V]) owesBatch(l *link.Link) bool {
	hasRoom, peerWaits := l.Ready()
	if peerWaits || !hasRoom {
		return peerWaits
	}
	return m.neighbours[l].HasUnsent() || m.owesPayload(l)
}
