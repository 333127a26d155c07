package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// onNewest takes the timestamps and flags of the newest packet from the neighbour, of any kind.
func (l *Link) onNewest(now mono.Time, sent, echo timestamp, f flags) {
	n := l.local
	l.peerWants, l.peerDegraded = f.has(flagWanted), f.has(flagDegraded)
	l.peerDelayCapped = f.has(flagDelayCapped)

	echoed := n.clock.timeOf(echo, now)
	l.kernel.challenge.onEcho(echo)
	if !l.liveness.alive() {
		l.liveness.covered = n.owner.HasDetours()
	}
	waitedInStall := echoed < n.wokeAt
	o := l.liveness.onEcho(now, sent, echoed, f|flagIf(waitedInStall, flagDelayCapped))
	switch {
	case o.measuredRTT:
		n.bestRTT = min(n.bestRTT, l.liveness.rtt.Latest())
		l.mark = clockMark{reading: sent, notBefore: echoed}
	case f.has(flagStalled):
		l.mark = clockMark{} // the neighbour's clock may have jumped since
	}
	if o.wrongClaim {
		l.logWrongEvidence()
	}
	if o.falseTimeout {
		n.port.Stats.Mistakes++
	}
	// What the neighbour queued while the link was not alive may list members that have
	// died since. On a link younger than a timeout, nothing can have waited that long.
	if o.cameAlive && now.Sub(l.liveness.openedAt) >= n.baseTimeout {
		l.stream.resync()
	}
	if o.recovered && l.Paused() {
		l.liveness.probeFast(now) // the neighbour has yet to hear of the new sync generation
	}
	if o.cameAlive || o.recovered {
		l.changed(now)
	}
	l.endPause(now)
}

// expand restores the timestamps of a compact heartbeat, on the assumption that it is recent.
func (l *Link) expand(now mono.Time, p *compactHeartbeat) (sent, echo timestamp) {
	return p.timestamp.near(l.liveness.peer.timestamp), p.echo.near(l.local.clock.at(now))
}

// receiveCompact takes a compact heartbeat. Its timestamps wrap, so a very old one could
// pass for new. It therefore keeps a link alive, but never brings one back.
//
// Nor may it seem to come from the future, or the packets that follow it would seem stale. An honest
// echo is ahead of this node's clock only by what a fast clock adds to the ack delay.
func (l *Link) receiveCompact(now mono.Time, p *compactHeartbeat) {
	v := &l.liveness
	sent, echo := l.expand(now, p)
	age := time.Duration(l.local.clock.at(now) - echo)
	plausible := -l.local.Interval/driftShare <= age && age <= 2*v.timeout.Current()
	if !v.alive() || sent <= v.peer.timestamp || !plausible {
		l.local.port.Stale()
		return
	}
	l.session.confirmed = true // the neighbour knows the connection ID, so it has both nonces
	l.onNewest(now, sent, echo, flagIf(p.wanted, flagWanted))
	l.onAck(now, l.stream.expandAck(p.ack), 0)
}

// receiveData takes a data packet. It reports false if the neighbour has broken the protocol.
func (l *Link) receiveData(now mono.Time, p *dataPacket) bool {
	// A packet that was overtaken says nothing about liveness, but its fragment may be new.
	newest := l.isNewest(p.timestamp)
	newFragment := p.flags.has(flagFragment) && p.seq >= l.stream.in.next
	if newest {
		l.session.confirmed = true
		l.onNewest(now, p.timestamp, p.echo, p.flags)
	} else if !newFragment {
		l.local.port.Stale()
	}

	peerResyncs := l.stream.onGeneration(p.generation)
	if peerResyncs {
		l.local.owner.TimedOutByPeer(now)
	}
	if p.flags.has(flagFragment) {
		wellFormed := l.stream.onFragment(now, p, l.local.Batch, func(batch []byte) bool { return l.deliver(now, batch) })
		if !wellFormed {
			return false
		}
	}
	if newest && p.flags.has(flagProbe) {
		l.stream.ackAt = now
	}
	l.onAck(now, p.ack, p.sack) // this may send a fragment, which then serves as the answer
	fragmentLostAgain := l.stream.sizeTest.onEcho(p.echo)
	if fragmentLostAgain && l.stream.testsSize() {
		l.sendOldest(now, flagProbe)
	}
	if l.stream.ackAt <= now {
		l.send(now, 0)
	}
	return true
}

func (l *Link) isNewest(sent timestamp) bool { return sent > l.liveness.peer.timestamp }

func (l *Link) onAck(now mono.Time, ack, sack uint64) {
	l.stream.onAck(ack, sack)
	l.resumeSending(now)
}

// resumeSending sends what the window now has room for, and asks the Owner for more.
func (l *Link) resumeSending(now mono.Time) {
	l.sendNewFragments(now)
	if takes, _ := l.Ready(); takes {
		l.local.owner.Writable(now, l)
	}
}

// deliver passes a whole batch to the Owner, and reports whether it is well formed.
func (l *Link) deliver(now mono.Time, batch []byte) bool {
	generation, changes, ok := parseBatch(batch)
	if !ok {
		return false
	}
	if ok := l.local.owner.Received(now, l, changes); !ok {
		return false
	}
	becameSynced := l.stream.onBatch(generation)
	if becameSynced {
		l.changed(now)
		l.endPause(now)
	}
	return true
}
