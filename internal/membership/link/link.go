package link

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Link is this node's end of a link with one instance of one neighbour. It passes packets
// and time to its parts, sends what they say is due, and tells the Owner what has changed.
//
// Invariants:
//   - Only hellos, resets and leave messages are sent until the session is confirmed.
//   - Between calls of the Set, the alarm is set no later than any deadline of the parts.
//   - The Owner hears of each change of State before the call that caused it returns.
type Link struct {
	ID     vigil.ID
	Epoch  uint64
	Addr   vigil.Addr // where the neighbour has proved that it hears this node
	SeenAs vigil.Addr // where it reaches this node

	local    *local
	session  session
	liveness liveness
	stream   stream
	conflict conflict
	kernel   kernel
	mark     clockMark
	trouble  trouble

	wanted          bool // by this end
	peerFeatures    features
	peerWants       bool
	peerDegraded    bool
	peerDelayCapped bool // its newest packet says that it has not heard this node lately
	smallPackets    bool // the path loses large ones
	hasBeenUp       bool
	closed          bool

	alarm            mono.Alarm[*Link]
	sentAt           mono.Time // the last packet
	heartbeatAt      mono.Time // when the last heartbeat was due
	helloElsewhereAt mono.Time // the last hello to another address that claims this ID
}

func newLink(now mono.Time, n *local, h *hello, wanted bool) *Link {
	l := &Link{
		ID: h.id, Epoch: h.epoch, Addr: h.dialled, local: n, wanted: wanted, heartbeatAt: now,
		session:  session{nonce: newNonce(n.port.Random)},
		liveness: newLiveness(&n.Timing, now),
		stream:   newStream(),
	}
	l.alarm.Owner = l
	l.trouble.loggedTimeout = n.baseTimeout
	return l
}

// RTT returns the smoothed round trip.
func (l *Link) RTT() time.Duration { return l.liveness.rtt.Smoothed() }

// Timeout returns the silence after which the neighbour is now suspected, the hold-down included.
func (l *Link) Timeout() time.Duration { return l.liveness.allowedSilence() + l.local.Hold }

// AtBase reports whether the link's timeout has never been raised.
func (l *Link) AtBase() bool { return l.liveness.timeout.AtBase() }

// Paused reports whether the link is in state Paused.
func (l *Link) Paused() bool { return l.State() == Paused }

// HasBeenUp reports whether the link has been up at any time.
func (l *Link) HasBeenUp() bool { return l.hasBeenUp }

// RecentlyHeard reports whether packets still come from the neighbour, however late.
func (l *Link) RecentlyHeard(now mono.Time) bool { return l.liveness.recentlyHeard(now) }

// Ready reports whether the link takes a batch now, and whether it needs one
// even if there is nothing to say.
func (l *Link) Ready() (takes, needs bool) {
	takes = l.canSendData() && l.stream.hasRoom()
	return takes, takes && l.stream.batchDue
}

// Push sends a batch, which the neighbour will get whole, once and in order.
func (l *Link) Push(now mono.Time, changes []byte) {
	l.stream.push(changes, l.fragmentSize())
	l.sendNewFragments(now)
	l.setAlarm()
}

func (l *Link) peer() vigil.Peer { return vigil.Peer{ID: l.ID, Addr: l.Addr} }

func (l *Link) canSendData() bool { return !l.closed && l.session.confirmed && l.liveness.alive() }

// established reports whether the link needs nothing more from the neighbour than heartbeats.
func (l *Link) established() bool { return l.canSendData() && l.stream.synced }

func (l *Link) fragmentSize() int {
	if l.smallPackets {
		return smallFragment
	}
	return maxFragment
}

// changed is called after anything that may have changed the State or an address.
func (l *Link) changed(now mono.Time) {
	l.hasBeenUp = l.hasBeenUp || l.Up()
	l.watch()
	l.logChanges()
	l.local.owner.Changed(now, l)
}

// tick does what is due.
func (l *Link) tick(now mono.Time) {
	wasUp := l.Up()
	phaseChanged := l.liveness.tick(now)
	if wasUp && !l.Up() {
		l.local.owner.Failed(now, l, TimedOut)
	}
	if phaseChanged {
		l.changed(now)
	}
	l.tickEvidence(now)
	if now >= l.stream.retransmitAt {
		l.retransmit(now)
	}
	if now >= l.probeAt() {
		l.probe(now)
	}
	if now >= l.stream.ackAt {
		l.send(now, 0)
	}
	l.setAlarm()
}

func (l *Link) probeAt() mono.Time { return l.liveness.probeAt(l.established(), l.stream.testsSize()) }

func (l *Link) deadline() mono.Time {
	return min(l.liveness.deadline(), l.probeAt(), l.stream.deadline(), l.evidenceDeadline())
}

func (l *Link) setAlarm() { l.local.alarms.Set(&l.alarm, l.deadline()) }

// stalled excuses the neighbour for a stall of this node, and reports whether the link went down.
func (l *Link) stalled(now mono.Time, by time.Duration) (wentDown bool) {
	l.kernel.doubt.until = l.kernel.doubt.until.Add(by) // the answer may be waiting to be read
	wentDown = l.liveness.stalled(now, by)
	if wentDown {
		l.changed(now)
	}
	l.setAlarm()
	return wentDown
}

// abandoned reports whether the neighbour has been silent for so long that the link should be closed.
func (l *Link) abandoned(now mono.Time) bool {
	if l.wanted && !l.hasBeenUp {
		return l.liveness.abandoned(now, abandonNewAfter)
	}
	return l.liveness.abandoned(now, abandonAfter)
}

// unwanted reports whether both ends have agreed to drop the link.
func (l *Link) unwanted(now mono.Time) bool {
	if l.wanted || l.peerWants {
		return false
	}
	// What the neighbour last said counts only if it is current. A link whose round trip
	// is above its timeout is not alive, but it is in touch, and not about to come up.
	v := &l.liveness
	tooSlow := v.recentlyHeard(now) && v.rtt.Latest() > v.timeout.Current()
	inTouch := v.alive() || tooSlow

	// A link that has just come alive gets time to deliver its table, which may make it wanted.
	grace := l.local.Interval + min(4*l.RTT(), l.local.baseTimeout)
	return inTouch && now.Sub(v.changedAt) >= grace
}

func (l *Link) stats() vigil.LinkStats {
	return vigil.LinkStats{Peer: l.peer(), Up: l.Up(), RTT: l.RTT(), Loss: l.liveness.loss.Rate(), Timeout: l.Timeout()}
}
