package omega

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// A second instance with this node's own ID is believed once it has kept sending for
// this many base timeouts. Late packets of this node's last instance end sooner.
const ownConflictTimeouts = 2

// conflict tracks a second instance of an ID, heard while the first is still running.
// Late packets of an earlier instance look the same for a moment, so there is an ID
// conflict only if new heartbeats keep coming.
type conflict struct {
	epoch, seq  uint64
	since, last mono.Time // the first and the newest of an unbroken series of heartbeats
	reportedAt  mono.Time
	addr        vigil.Addr // where the instance can be told of the other, or ""
}

// note takes in a heartbeat of the second instance, and reports whether it is new.
// A silence of more than span starts a new series.
func (c *conflict) note(now mono.Time, from vigil.Addr, h *heartbeat, span time.Duration) (isNew bool) {
	sameInstance := h.epoch == c.epoch
	if sameInstance && h.seq <= c.seq {
		return false
	}
	if !sameInstance || now.Sub(c.last) > span {
		c.since, c.reportedAt, c.addr = now, now, ""
	}
	c.epoch, c.seq, c.last = h.epoch, h.seq, now
	if h.hops == 0 && h.flags.has(flagExtended) {
		c.addr = from
	}
	return true
}

// lasted reports whether the series is at least span long.
func (c *conflict) lasted(span time.Duration) bool { return c.last.Sub(c.since) >= span }

// live reports whether the second instance has been heard within span.
func (c *conflict) live(now mono.Time, span time.Duration) bool {
	return c.epoch != 0 && now.Sub(c.last) <= span
}

// reportDue returns true once for each span of the series.
func (c *conflict) reportDue(span time.Duration) bool {
	if c.last.Sub(c.reportedAt) < span {
		return false
	}
	c.reportedAt = c.last
	return true
}

// hearOwnID handles a heartbeat of this node that has come back, or one of another instance with its ID.
func (m *machine) hearOwnID(now mono.Time, from vigil.Addr, h *heartbeat) {
	m.port.Stale()
	if h.epoch == m.port.Epoch {
		if h.hops == 0 {
			m.peers.noteOwnAddr(from)
		}
		return
	}
	span := ownConflictTimeouts * m.timing.base
	c := &m.ownConflict
	c.note(now, from, h, span)
	if c.reportDue(span) {
		m.port.Duplicate(m.port.ID, "this node", from)
	}
	isNewest := h.seq == c.seq && now.Sub(c.last) <= m.timing.interval
	if isNewest && m.mustGiveWay(h, c.lasted(span)) {
		m.giveWayUntil = now.Add(m.timing.base)
		m.election.listenUntil(m.giveWayUntil)
		m.finishStep(now)
	}
}

func (m *machine) givesWay(now mono.Time) bool { return now < m.giveWayUntil }

// mustGiveWay decides whether this node stays out of the election, for as long as it hears
// its rival: the second instance of its ID, which sent h. It then goes on listening, and
// neither leads nor votes. lasted says that the rival has been heard for too long to be an
// earlier instance whose packets are late.
func (m *machine) mustGiveWay(h *heartbeat, lasted bool) bool {
	switch {
	case h.flags.has(flagListening) || h.flags.has(flagLeave):
		return false // the rival takes no part in the election
	case h.incarnation < m.incarnation:
		return false // the members take this node for the rival's successor, and h may be a replay
	case m.election.listening:
		return true // this node is the newcomer
	}
	// Both instances take part already, as they do after a partition, and exactly one must stop.
	// Anybody could replay an ordinary heartbeat, but a reply is sent only in answer to this
	// node's own, so it shows that the rival is running now.
	rivalIsRunning := lasted && h.flags.has(flagReply)
	// A member relays to this node only the instance that it tracks, so a relayed heartbeat
	// means that the member has settled on the rival. With no member between them, the two
	// compare themselves: a successor stays, and otherwise the one that has sent more heartbeats.
	memberTracksRival := h.hops > 0
	rivalIsSuccessor := h.incarnation > m.incarnation
	rivalIsOlder := h.seq > m.sent.seq
	return rivalIsRunning && (memberTracksRival || rivalIsSuccessor || rivalIsOlder)
}
