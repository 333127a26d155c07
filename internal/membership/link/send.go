package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// maxCompactTimeout is the longest timeout with which a link sends compact heartbeats. Their
// timestamps wrap in 18 minutes, and must not do so within a silence that the link rides out.
const maxCompactTimeout = time.Minute

// heartbeat sends the packet that is due once in each Interval.
func (l *Link) heartbeat(now mono.Time) {
	v := &l.liveness
	switch {
	case !l.established():
		// If packets do come, but take longer than an interval, answers would only add to the queue.
		congested := v.recentlyHeard(now) && v.rtt.Latest() >= l.local.Interval
		v.probedAt = now
		l.send(now, flagIf(!congested, flagProbe))
	case now.Sub(l.sentAt) < l.local.Batch:
		// The packet that has just left serves as the heartbeat.
	case l.compactWillDo(now):
		l.sendCompact(now)
	default:
		l.send(now, 0)
	}
}

// compactWillDo reports whether there is nothing to say that needs a data packet.
func (l *Link) compactWillDo(now mono.Time) bool {
	if l.local.port.Encrypted && l.peerFeatures&featureShort == 0 {
		return false // with keys, a compact heartbeat is safe only as a short packet
	}
	_, capped := l.liveness.echo(now)
	bothEndsHealthy := capped == 0 && !l.peerDegraded && !l.liveness.overdue(now)
	nothingMissing := !l.stream.retransmitting() && l.stream.in.sack == 0
	return bothEndsHealthy && nothingMissing && l.liveness.timeout.Current() <= maxCompactTimeout
}

func (l *Link) probe(now mono.Time) {
	l.liveness.probedAt = now
	l.send(now, flagProbe)
}

// send sends whichever packet moves the link on.
//
// During retransmission every packet carries the oldest fragment. An ADD channel promises
// that one packet in so many arrives, but not which, so any packet must be able to make progress.
func (l *Link) send(now mono.Time, f flags) {
	switch {
	case !l.session.confirmed:
		l.sendHello(now)
	case l.stream.retransmitting():
		l.sendOldest(now, f)
	default:
		l.sendData(now, dataPacket{flags: f})
	}
}

// sendOldest retransmits the oldest fragment. While its size is in question, a small packet
// with the same flags follows, which also keeps the link alive.
func (l *Link) sendOldest(now mono.Time, f flags) {
	testing := l.stream.testsSize()
	l.stream.sizeTest.onRetransmission(testing)
	if !testing {
		l.sendFragment(now, f, 0)
		return
	}
	l.sendFragment(now, 0, 0)
	l.sendData(now, dataPacket{flags: f})
	if f.has(flagProbe) {
		l.stream.sizeTest.awaited = l.local.clock.last
	}
}

func (l *Link) sendNewFragments(now mono.Time) {
	if len(l.stream.out.queue) == 0 {
		return
	}
	if l.session.confirmed {
		l.stream.sendNew(func(i int) { l.sendFragment(now, 0, i) })
	}
	if l.stream.needsTimer() && l.worthRetransmitting() {
		l.stream.startTimer(now, l.liveness.answerTime(), &l.local.Timing)
	}
}

// retransmit handles a retransmission timeout. The timer stays off if the neighbour cannot
// take the fragment for now. The heartbeats and probes then carry it.
func (l *Link) retransmit(now mono.Time) {
	l.stream.onTimer()
	if !l.canSendData() || !l.worthRetransmitting() {
		return
	}
	if l.stream.testsSize() {
		l.sendOldest(now, flagProbe)
	} else {
		l.stream.sizeTest.onRetransmission(false)
		l.stream.sendMissing(func(i int) { l.sendFragment(now, 0, i) })
	}
	l.stream.startTimer(now, l.liveness.answerTime(), &l.local.Timing)
}

func (l *Link) worthRetransmitting() bool {
	asleep := l.liveness.pause.active && l.liveness.phase == silent
	return l.liveness.alive() && !asleep && !l.stream.sizeTest.provedTooLarge()
}

func (l *Link) sendHello(now mono.Time) {
	answers := pendingHandshake{cookie: l.session.peerCookie, seenAs: l.SeenAs, heard: l.liveness.peer}
	h := l.local.newHello(now, l.peer(), l.wanted, answers)
	h.nonce, h.yourNonce = l.session.nonce, l.session.peerNonce
	h.flags |= l.stalledFlag(now)
	h.smallPackets = l.smallPackets
	l.liveness.probedAt = now
	l.transmit(now, h.append(l.local.buffer()))
}

// sendFragment sends the fragment at position i of the queue.
func (l *Link) sendFragment(now mono.Time, f flags, i int) {
	out := &l.stream.out
	f |= flagFragment | flagIf(out.queue[i].last, flagLast)
	l.sendData(now, dataPacket{flags: f, seq: out.first + uint64(i), fragment: out.queue[i].bytes})
}

// sendData fills in the header of p, and sends it.
func (l *Link) sendData(now mono.Time, p dataPacket) {
	echo, capped := l.liveness.echo(now)
	degraded := !l.Up() || l.liveness.overdue(now)
	p.flags |= capped | l.stalledFlag(now) | flagIf(l.wanted, flagWanted) | flagIf(degraded, flagDegraded)
	p.connID = l.session.connID.reverse()
	p.timestamp, p.echo = l.local.clock.next(now), echo
	p.ack, p.sack, p.generation = l.stream.in.next, l.stream.in.sack, l.stream.generation
	l.transmit(now, p.append(l.local.buffer()))
}

func (l *Link) sendCompact(now mono.Time) {
	sent := l.local.clock.next(now)
	echo, _ := l.liveness.echo(now)
	p := compactHeartbeat{
		wanted: l.wanted, ack: byte(l.stream.in.next), connID: l.session.connID.reverse(),
		timestamp: sent.short(), echo: echo.short(),
	}
	if !l.local.port.Encrypted {
		l.transmit(now, p.append(l.local.buffer()))
		return
	}
	l.noteSent(now)
	l.local.port.SendShort(l.Addr, l.session.keys, uint32(p.connID), p.shortText(), stampsOf(sent, echo))
}

func (l *Link) transmit(now mono.Time, body []byte) {
	l.noteSent(now)
	l.local.send(l.Addr, body)
}

func (l *Link) noteSent(now mono.Time) {
	l.sentAt = now
	l.stream.onSent()
}
