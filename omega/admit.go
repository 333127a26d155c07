package omega

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// rewindMargin is how far behind a heartbeat may be from ordinary reordering, for which
// no notice is worth sending. An instance that has gone back so little soon catches up.
const rewindMargin = 2

// admit records h and returns its origin, if this is the first copy of that node's
// newest heartbeat. Otherwise it counts the packet as dropped, and returns nil.
func (r *roster) admit(now mono.Time, from vigil.Addr, h *heartbeat) *member {
	m := r.track(now, from, h)
	if m == nil {
		return nil
	}
	newest := m.route.any.Newest()
	completesShort := h.seq == newest && m.last.flags.has(flagShort) && !h.flags.has(flagShort)
	isNew := h.seq > newest || completesShort
	predatesExit := m.reason == vigil.ReasonExited && m.exit.mayBeInFlight(now, r.timing.interval)
	if predatesExit && !h.flags.has(flagLeave) {
		r.port.Stale()
		return nil
	}
	addr, hops := m.route.addr, m.route.hops
	m.route.note(now, from, h, isNew, m.timeout())
	if m.status == vigil.Trusted && (m.route.addr != addr || m.route.hops != hops) {
		r.publish(m)
	}
	if !isNew && now.Sub(m.last.at) > oneHeartbeatLate(m.interval) {
		r.noteRewind(now, h, newest)
	}
	if !isNew {
		r.port.Stale()
		return nil
	}
	wasUnhealthy := m.last.unhealthy
	m.record(now, h, r.selfHash)
	if m.status == vigil.Trusted && m.last.unhealthy != wasUnhealthy {
		r.publish(m)
	}
	return m
}

// track returns the member that tracks the instance which sent h. If need be it adds a
// member, or moves one on to that instance. If it may not, it counts the packet as
// dropped, and returns nil.
func (r *roster) track(now mono.Time, from vigil.Addr, h *heartbeat) *member {
	m := r.byID[vigil.ID(h.origin)]
	if m != nil && m.epoch == h.epoch {
		return m
	}
	id := vigil.ID(h.origin)
	hash := wire.Hash(id)
	past := r.past.find(hash, h.epoch)
	switch {
	case h.seq <= past.seq:
		r.noteRewind(now, h, past.seq)
		r.port.Stale()
		return nil
	case m == nil:
		m = r.admitNewcomer(from, id, hash)
		if m == nil {
			return nil
		}
	case !r.takesOver(now, from, m, h, past.seq != 0):
		r.port.Stale()
		return nil
	}
	r.startInstance(now, m, h)
	if past.forgotten {
		m.markDropped(now, r.timing)
	}
	return m
}

// noteRewind arranges to tell an instance, whose heartbeat h is old, that it has used the
// numbers up to seq. A replay looks the same, so h itself still counts for nothing. But a
// running instance that hears the notice skips ahead, and is then heard again.
func (r *roster) noteRewind(now mono.Time, h *heartbeat, seq uint64) {
	if h.seq+rewindMargin < seq && h.flags.has(flagExtended) {
		r.rewind = rewind{tagOf(h.epoch), seq}
		r.rewindUntil = now.Add(twoHeartbeatsLate(r.timing.interval))
	}
}

// admitNewcomer makes a member of a node that the roster lacks, or returns nil if it may not.
func (r *roster) admitNewcomer(from vigil.Addr, id vigil.ID, hash uint64) *member {
	switch {
	case !r.admits(id):
		r.port.Refuse(problem.NotAMember, string(id), string(from))
	case r.byHash(hash) != nil || !r.makeRoom():
		r.port.Refuse(problem.TooManyMembers, "", string(id))
	default:
		return r.add(id, hash)
	}
	return nil
}

// takesOver decides whether the instance that sent h replaces the one that m tracks.
//
// Epochs have no order, and a lost disk resets the incarnation, so a lower incarnation
// does not prove that a heartbeat is old. But each instance begins with a grace period,
// during which the one before it falls overdue. An instance that goes on while the
// tracked one is still on time is therefore a replay or an ID conflict.
func (r *roster) takesOver(now mono.Time, from vigil.Addr, m *member, h *heartbeat, trackedBefore bool) bool {
	trackedIsGone := m.epoch == 0 || m.status == vigil.Left || now >= m.last.at.Add(m.timeout())
	trackedIsOverdue := now > m.overdueAt() || m.reason == vigil.ReasonExited
	isRestart := !trackedBefore && (h.incarnation > m.incarnation || trackedIsOverdue)
	if trackedIsGone || isRestart {
		return true
	}
	isNew := m.conflict.note(now, from, h, m.timeout())
	if !isNew || trackedIsOverdue {
		return false
	}
	if m.conflict.reportDue(m.timeout()) {
		r.port.Duplicate(m.id, m.route.addr, from)
	}
	// An instance that listens for this long has given way to the other.
	trackedGaveWay := m.last.flags.has(flagListening) && !h.flags.has(flagListening)
	return trackedGaveWay && h.incarnation >= m.incarnation && m.conflict.lasted(m.timeout())
}

// startInstance makes m track the instance that sent h, with nothing learnt about it.
func (r *roster) startInstance(now mono.Time, m *member, h *heartbeat) {
	r.past = r.past.with(m.instance())
	r.unsaved = true
	m.epoch, m.incarnation, m.interval = h.epoch, h.incarnation, h.interval
	m.route = route{addr: m.route.addr, hops: m.route.hops, unaskedAt: mono.BeforeStart}
	m.timer = r.timing.timerFor(h.interval)
	m.timer.resetAt = now
	m.last, m.backing, m.conflict, m.markDroppedUntil = lastHeartbeat{}, backing{}, conflict{}, mono.Start
	m.exit.stop()
	m.exit = exitWatch{}
	// If the last instance was suspected, that was no false timeout, and must not count as one.
	m.status, m.reason = vigil.Unknown, vigil.ReasonNone
}
