package omega

import (
	"cmp"
	"log/slog"
	"math/bits"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	// retention is how long a silent member that is not configured is remembered. It
	// covers a reboot, and keeps departed nodes from filling the heartbeats.
	retention = 10 * time.Minute
	// retentionTimeouts extends that for a member with a long timeout, so that every
	// silence short of an outage can still teach the timeout something.
	retentionTimeouts = outageFactor
)

// roster holds the other members, runs their timers and publishes the verdicts on them.
//
// Invariants:
//   - members is in ascending order of hash, has fewer than MaxMembers entries, and lacks this node.
//   - byID has exactly the same members, and no two share a bit.
//   - The port's View has each member's status, but lacks those that are Unknown and not configured.
type roster struct {
	port     *engine.Port
	timing   *timing
	selfHash uint64
	listed   []vigil.ID // Options.Members: if there are any, no others are admitted

	members []*member
	byID    map[vigil.ID]*member
	changes uint64 // counts additions and removals, for those who keep pointers to members

	// The instance whose sequence numbers last seemed to have gone back, and until when to tell it so.
	rewind      rewind
	rewindUntil mono.Time

	// What the Store keeps for this node's next instance.
	past       pastInstances
	savedFloor time.Duration // what false timeouts of leaders add to its base timeout
	unsaved    bool          // one of these has changed since the last save began
}

// configuredIDs returns the other nodes that the settings name, in order.
func configuredIDs(self vigil.ID, peers []vigil.Peer, o Options) []vigil.ID {
	ids := slices.Clone(o.Members)
	for _, peer := range peers {
		ids = append(ids, peer.ID)
	}
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id vigil.ID) bool { return id == "" || id == self })
}

func newRoster(port *engine.Port, t *timing, o Options, s state) *roster {
	r := &roster{
		port:       port,
		timing:     t,
		selfHash:   wire.Hash(port.ID),
		listed:     o.Members,
		byID:       make(map[vigil.ID]*member),
		past:       s.instances,
		savedFloor: s.floor,
	}
	for _, id := range configuredIDs(port.ID, port.Peers, o) {
		m := r.add(id, wire.Hash(id))
		m.configured = true
		i := slices.IndexFunc(port.Peers, func(p vigil.Peer) bool { return p.ID == id })
		if i >= 0 {
			m.route.addr = port.Peers[i].Addr
		}
		r.publish(m)
	}
	return r
}

// admits reports whether Options.Members allows a node.
func (r *roster) admits(id vigil.ID) bool { return r.listed == nil || slices.Contains(r.listed, id) }

// configure makes a configured member of a peer that has an ID. It returns nil if there is no room.
func (r *roster) configure(peer vigil.Peer) *member {
	m := r.byID[peer.ID]
	if m == nil {
		hash := wire.Hash(peer.ID)
		if r.byHash(hash) != nil || !r.makeRoom() {
			return nil
		}
		m = r.add(peer.ID, hash)
	}
	m.configured = true
	if m.status != vigil.Trusted {
		m.route.addr = peer.Addr
	}
	r.publish(m)
	return m
}

// unconfigure lets a member be forgotten, unless Options.Members lists it.
// One that was never heard is forgotten at once.
func (r *roster) unconfigure(id vigil.ID) {
	m := r.byID[id]
	if m == nil || r.listed != nil {
		return
	}
	m.configured = false
	if m.epoch == 0 {
		r.forget(m)
		return
	}
	r.publish(m)
}

func (r *roster) search(hash uint64) (int, bool) {
	return slices.BinarySearchFunc(r.members, hash, func(m *member, hash uint64) int { return cmp.Compare(m.hash, hash) })
}

// byHash returns the member with the given hash, or nil.
func (r *roster) byHash(hash uint64) *member {
	if i, ok := r.search(hash); ok {
		return r.members[i]
	}
	return nil
}

// add makes a member. The caller has made sure that there is room.
func (r *roster) add(id vigil.ID, hash uint64) *member {
	var taken uint64
	for _, m := range r.members {
		taken |= m.bit
	}
	m := &member{id: id, hash: hash, bit: 1 << bits.TrailingZeros64(^taken)}
	m.timer = r.timing.timerFor(r.timing.interval)
	i, _ := r.search(hash)
	r.members = slices.Insert(r.members, i, m)
	r.byID[id] = m
	r.changes++
	return m
}

// makeRoom reports whether another member fits. If the roster is full, it forgets the
// member that has been gone for longest.
func (r *roster) makeRoom() bool {
	if len(r.members) < MaxMembers-1 {
		return true
	}
	var oldest *member
	for _, m := range r.members {
		gone := !m.configured && !m.timer.running
		if gone && (oldest == nil || m.last.at < oldest.last.at) {
			oldest = m
		}
	}
	if oldest == nil {
		return false
	}
	r.forget(oldest)
	return true
}

func (r *roster) forget(m *member) {
	i, _ := r.search(m.hash)
	r.members = slices.Delete(r.members, i, i+1)
	delete(r.byID, m.id)
	r.changes++
	last := m.instance()
	last.forgotten = m.status == vigil.Suspected
	r.past = r.past.with(last)
	m.exit.stop()
	m.troubles.clear(r.port, m.id)
	r.port.Forget(m.id)
}

// trust resets the timer of a member that has just been heard, and learns from the gap.
func (r *roster) trust(now mono.Time, m *member) {
	gap, was := now.Sub(m.timer.resetAt), m.timeout()
	switch {
	case m.status == vigil.Trusted:
		m.timer.timeout.Heard(&r.timing.policy, now, gap)
	case m.reason == vigil.ReasonSilent && m.status == vigil.Suspected:
		r.port.Stats.Mistakes++
		m.timer.timeout.FalseTimeout(&r.timing.policy, now, gap)
		wasOutage := gap/savedFloorOutage >= was
		if m.timer.wasLeader && !wasOutage {
			r.raiseSavedFloor()
		}
	}
	if m.timeout() != was {
		r.port.Debug("a timeout changed", engine.About(m.id),
			slog.Duration("timeout", m.timeout()), slog.Duration("was", was), slog.Duration("silence", gap))
	}
	// A member that does not hear this node yet has not seen the mark, so that is kept up.
	markUnseen := now < m.markDroppedUntil && m.last.knowsThisNode && !m.hearsThisNode()
	if m.status == vigil.Suspected || markUnseen {
		m.markDropped(now, r.timing)
	}
	m.timer.resetAt = now
	if m.status != vigil.Trusted {
		r.setStatus(m, vigil.Trusted)
	}
}

// raiseSavedFloor lengthens the timeouts of this node's next instance. A node that
// restarts for ever would otherwise make the same mistake about the leader each time.
// The floor applies to every member and never falls, so its steps shrink as it grows.
func (r *roster) raiseSavedFloor() {
	timeout := r.timing.timeout
	step := timeout / savedFloorSteps / (1 + savedFloorSlowing*r.savedFloor/timeout)
	r.savedFloor = min(r.savedFloor+max(step, 1), r.timing.policy.Cap)
	r.unsaved = true
}

func (r *roster) suspect(m *member, reason vigil.Reason) {
	m.reason = reason
	r.setStatus(m, vigil.Suspected)
}

// setStatus gives the verdict on m. Only a trusted member's timer goes on running.
func (r *roster) setStatus(m *member, status vigil.Status) {
	if m.status != status && m.epoch != 0 {
		r.unsaved = true // so that, after this node restarts, the member's last heartbeats do not revive it
	}
	if status != vigil.Suspected {
		m.reason = vigil.ReasonNone
	}
	if status == vigil.Left || status == vigil.Unknown {
		m.exit.stop()
	}
	m.status = status
	m.timer.running = status == vigil.Trusted
	r.publish(m)
}

func (r *roster) publish(m *member) {
	if m.status == vigil.Unknown && !m.configured {
		r.port.Forget(m.id)
		return
	}
	reason := m.reason
	if m.status == vigil.Trusted && m.last.unhealthy {
		reason = vigil.ReasonUnhealthy
	}
	r.port.Set(vigil.Member{ID: m.id, Status: m.status, Reason: reason, Epoch: m.epoch, Addr: m.route.addr, Hops: m.route.hops})
}

// expire suspects the members whose timers have run out, and forgets those that are long gone.
func (r *roster) expire(now mono.Time, leader vigil.ID) {
	for _, m := range slices.Backward(r.members) {
		switch {
		case m.timer.running && now >= m.timer.deadline():
			m.timer.wasLeader = m.id == leader
			r.suspect(m, vigil.ReasonSilent)
		case !m.configured && m.longGone(now):
			r.forget(m)
		}
	}
}

func (m *member) longGone(now mono.Time) bool {
	return !m.timer.running && now.Sub(m.last.at) > max(retention, retentionTimeouts*m.timeout())
}

// nextExpiry returns when the first timer runs out.
func (r *roster) nextExpiry() mono.Time {
	first := mono.Never
	for _, m := range r.members {
		if m.timer.running {
			first = min(first, m.timer.deadline())
		}
	}
	return first
}

// heardSince counts this node, and the trusted members that were heard at since or later.
func (r *roster) heardSince(since mono.Time) int {
	count := 1
	for _, m := range r.members {
		if m.status == vigil.Trusted && m.last.at >= since {
			count++
		}
	}
	return count
}

// ownStore removes the sign that the Store was written under another ID: see [state.takenBy].
// It is called once a grace period has ended with no other process holding this node's ID.
func (r *roster) ownStore() {
	if r.past.has(r.selfHash) {
		r.past = slices.DeleteFunc(r.past, func(past instance) bool { return past.hash == r.selfHash })
		r.unsaved = true
	}
}

// instances returns every instance that is known, past and present.
func (r *roster) instances() pastInstances {
	all := slices.Clone(r.past)
	for _, m := range r.members {
		all = all.with(m.instance())
	}
	return all
}

// linkStats describes the members that have, or had, a timer.
func (r *roster) linkStats() []vigil.LinkStats {
	var links []vigil.LinkStats
	for _, m := range r.members {
		if m.timer.running || m.status != vigil.Unknown {
			links = append(links, vigil.LinkStats{
				Peer:    vigil.Peer{ID: m.id, Addr: m.route.addr},
				Up:      m.status == vigil.Trusted,
				Loss:    m.route.loss(),
				Timeout: m.timeout(),
			})
		}
	}
	slices.SortFunc(links, func(a, b vigil.LinkStats) int { return cmp.Compare(a.ID, b.ID) })
	return links
}
