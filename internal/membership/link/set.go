package link

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// MaxInbound is the most links that a node accepts beyond those that it wants itself.
const MaxInbound = 1024

const (
	// leaveCopies is how often the leave message is sent, since nobody waits for an answer.
	leaveCopies = 3

	// heartbeatTurns is the number of groups in which the links take turns to send heartbeats.
	// A node is suspected only when all of its links have timed out, so turns narrow the gap
	// between the pause that it can ride out and the time in which its crash is known.
	// Each turn costs a wake-up.
	heartbeatTurns = 2
)

// Set is all of one node's links: at most one for each neighbour's ID.
type Set struct {
	local
	idHash    uint64
	index     index
	dialer    dialer
	history   history
	lingering []lingering

	closedMarks map[vigil.ID]closedMark
	extraDrift  int // quarters of drift that have been learnt: see maxDriftRatio

	turnAt mono.Time // the next turn of heartbeats
	turn   int
}

// NewSet returns a Set with no links.
func NewSet(port *engine.Port, timing Timing, owner Owner) *Set {
	s := &Set{
		local:  local{Timing: timing, port: port, owner: owner, bestRTT: mono.Forever},
		idHash: wire.Hash(port.ID),
		index:  newIndex(),
	}
	s.clock = newClock(port.Random.Uint64())
	s.cookies = newCookieIssuer(port.Random)
	if port.Encrypted {
		port.AcceptShort(s.openShort)
	}
	s.dialer = newDialer(port, timing.Interval, s.setWanted)
	s.turnAt = mono.Start.Add(s.jitter(s.Interval)) // so that nodes that start together do not send together
	return s
}

// All returns the links, oldest first. The slice is valid until the Set is next called.
func (s *Set) All() []*Link { return s.index.all }

// To returns the link with id, or nil.
func (s *Set) To(id vigil.ID) *Link { return s.index.byID[id] }

// Forget drops what closed links had learnt about a node.
func (s *Set) Forget(id vigil.ID) { s.history.forget(id) }

// Suspected says that a node has become Suspected. If that proves false, its link learns from the silence.
func (s *Set) Suspected(id vigil.ID) {
	if l := s.To(id); l != nil {
		l.liveness.suspected = true
	}
}

// Deadline returns when Tick is next due.
func (s *Set) Deadline() mono.Time { return min(s.turnAt, s.dialer.deadline, s.alarms.Next()) }

// Tick does what is due.
func (s *Set) Tick(now mono.Time) {
	for {
		l, due := s.alarms.Due(now)
		if !due {
			break
		}
		l.tick(now)
	}
	turnIsDue := now >= s.turnAt
	if turnIsDue {
		s.takeTurn(now)
		s.endLingering(now)
		s.port.NoteLag(s.presentLag(now))
		if s.closedMarks != nil {
			s.expireMarks(now)
		}
	}
	if turnIsDue || now >= s.dialer.deadline {
		s.dialer.tick(now, s)
		s.reviewTargets(now)
	}
}

// takeTurn sends a heartbeat on each link whose turn it is, or closes it.
func (s *Set) takeTurn(now mono.Time) {
	spacing := s.Interval / heartbeatTurns
	thisTurn := s.turnAt
	nextTurn := thisTurn.Add(spacing)
	s.turnAt = nextTurn
	if nextTurn <= now { // turns that were missed in a stall are not made up
		s.turnAt = now.Add(spacing)
	}
	s.turn = (s.turn + 1) % heartbeatTurns

	for i := len(s.index.all) - 1; i >= 0; i-- { // backwards, because links may be removed
		l := s.index.all[i]
		// A link's turn shifts when an older link closes, which must not delay its heartbeat.
		canWait := i%heartbeatTurns != s.turn && nextTurn.Sub(l.heartbeatAt) <= s.Interval
		if canWait {
			continue
		}
		switch {
		case l.abandoned(now):
			if l.State() == Handshaking {
				l.liveness.timedOut = true // so that the next link with this instance waits longer
			}
			s.close(now, l)
		default:
			l.heartbeatAt = thisTurn
			l.heartbeat(now)
			s.fitPacketsToPath(now, l)
			l.diagnose(now)
			l.setAlarm()
		}
	}
}

// Stalled excuses the neighbours for a stall of this node, and reports whether
// it was so long that links were taken down to be checked afresh.
func (s *Set) Stalled(now mono.Time, by time.Duration) (voided bool) {
	s.wokeAt = now
	for _, l := range s.index.all {
		wentDown := l.stalled(now, by)
		voided = voided || wentDown
	}
	return voided
}

// Leave sends the leave message on every link.
func (s *Set) Leave(now mono.Time) {
	for range leaveCopies {
		for _, l := range s.index.all {
			if l.session.started() {
				l.sendData(now, dataPacket{flags: flagLeave})
			}
		}
	}
}

// CloseAll closes every link, and tells no neighbour.
func (s *Set) CloseAll(now mono.Time) {
	for len(s.index.all) > 0 {
		s.close(now, s.index.all[0])
	}
}

// open adds a link with the sender of a verified hello.
func (s *Set) open(now mono.Time, h *hello) *Link {
	l := newLink(now, &s.local, h, s.dialer.wants(h.id))
	if earlier, ok := s.history.recall(l.ID, l.Epoch); ok {
		l.smallPackets = earlier.smallPackets
		l.liveness.covered = s.owner.HasDetours()
		falseTimeout := l.liveness.inherit(now, earlier.learnt)
		if falseTimeout {
			s.port.Stats.Mistakes++
		}
	}
	s.index.add(l)
	return l
}

// drop closes a link and tells the neighbour.
func (s *Set) drop(now mono.Time, l *Link) {
	s.close(now, l)
	if l.session.started() {
		s.sendReset(l.Addr, l.session.connID)
	}
}

func (s *Set) close(now mono.Time, l *Link) {
	l.kernel.Stop()
	s.remove(now, l)
}

// remove closes all of a link but its Watch.
func (s *Set) remove(now mono.Time, l *Link) {
	s.history.remember(l.ID, closedLink{l.Epoch, l.liveness.learnt, l.smallPackets})
	s.port.Clear(problem.OneWay, string(l.ID))
	s.index.remove(l)
	s.alarms.Set(&l.alarm, mono.Never)
	l.closed = true
	l.logChanges()
	s.owner.Closed(now, l)
}
