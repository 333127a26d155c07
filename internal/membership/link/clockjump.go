package link

import (
	"log/slog"
	"math"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// The engine notices a stall by a timer that is late. It cannot notice two other things,
// because the monotonic clock takes part in them: a suspension in which that clock stands
// still, and a return to a snapshot of the machine's memory. In both, this node wakes up
// believing what has long been false. Only its neighbours' packets show it.

const (
	// At first, a neighbour's clock may run faster than this node's by 1/driftShare, a quarter.
	// Time daemons slew a clock by up to a twelfth.
	driftShare = 4

	// A clock that is slower still loses a timeout in every long gap between packets, and would
	// take its links down for ever. So each loss that a ratio of up to maxDriftRatio would
	// explain allows for one more quarter, and such mistakes are finite.
	maxDriftRatio = 8

	// maxAskedForTheTime bounds the probes that one reset causes. One answer is enough.
	maxAskedForTheTime = 3

	// maxClosedMarks bounds the marks of closed links. Any one of them is enough.
	maxClosedMarks = 64
)

// clockMark ties a reading of the neighbour's clock to this node's clock: the neighbour
// took the reading no earlier than notBefore. The zero mark says nothing.
type clockMark struct {
	reading   timestamp
	notBefore mono.Time
}

// lostTime returns how much more time has passed on the neighbour's clock, up to its reading
// sent, than can have passed on this node's. Delays in the network cannot make that positive.
// It allows for the given quarters of drift, and reports whether more drift could explain the loss.
func (m clockMark) lostTime(now mono.Time, sent timestamp, driftSteps int) (lost time.Duration, mayBeDrift bool) {
	if m.reading == 0 || sent <= m.reading {
		return 0, false
	}
	there := time.Duration(min(sent-m.reading, timestamp(engine.MaxTimeout)))
	here := now.Sub(m.notBefore)
	drift := here / driftShare * time.Duration(driftSteps)
	return max(there-here-drift, 0), there/maxDriftRatio <= here
}

// closedMark is the mark of a link that a reset has closed. A reset is the first thing that
// a suspended node hears on waking, and it has no timestamp. The next hello does.
type closedMark struct {
	clockMark
	epoch uint64
}

func (s *Set) keepMark(l *Link) {
	if s.closedMarks == nil {
		s.closedMarks = make(map[vigil.ID]closedMark)
	}
	if len(s.closedMarks) < maxClosedMarks {
		s.closedMarks[l.ID] = closedMark{l.mark, l.Epoch}
	}
}

// expireMarks drops the marks of closed links once there has been ample time for a new handshake.
func (s *Set) expireMarks(now mono.Time) {
	for id, m := range s.closedMarks {
		if now.Sub(m.notBefore) > abandonAfter*s.baseTimeout {
			delete(s.closedMarks, id)
		}
	}
	if len(s.closedMarks) == 0 {
		s.closedMarks = nil
	}
}

// markOf returns the mark for an instance, with or without a link.
func (s *Set) markOf(id vigil.ID, epoch uint64) clockMark {
	if l := s.To(id); l != nil && l.Epoch == epoch {
		return l.mark
	}
	if closed := s.closedMarks[id]; closed.epoch == epoch {
		return closed.clockMark
	}
	return clockMark{}
}

// askForTheTime probes a few other neighbours when one has reset its link. If that one has restarted,
// its clock cannot show that this node was suspended. Another's should do so before the new link is
// up, or this node would pass on what is long out of date.
func (s *Set) askForTheTime(now mono.Time, reset *Link) {
	asked := 0
	for _, l := range s.index.all {
		if l != reset && l.established() && asked < maxAskedForTheTime {
			asked++
			l.probe(now)
			l.setAlarm()
		}
	}
}

// checkClock compares this node's clock with the timestamps of a packet that is known to come
// from a neighbour. It reports whether this node was reverted, which ends every session.
func (s *Set) checkClock(now mono.Time, mark clockMark, sent, echo timestamp, f flags) (reverted bool) {
	// An honest echo is ahead of this node's clock by its ack delay at most, which is capped.
	present := s.clock.at(now)
	reverted = echo > present+timestamp(2*s.overdueAfter) && echo <= math.MaxInt64
	if reverted {
		// The neighbours ignore timestamps that they have seen before, and the numbers
		// of the streams have gone back too.
		s.clock.skip(echo - present)
		s.wakeUp(now, time.Duration(min(echo-present, timestamp(engine.MaxTimeout))), true)
		for _, l := range s.index.all {
			s.renewSession(now, l, "this node was reverted")
		}
		return true
	}
	// A neighbour that has stalled may have had its own clock stepped forward.
	if f.has(flagStalled) {
		return false
	}
	lost, mayBeDrift := mark.lostTime(now, sent, 1+s.extraDrift)
	if lost < s.baseTimeout {
		return false
	}
	if mayBeDrift {
		s.extraDrift++
	}
	s.wakeUp(now, lost, false)
	return false
}

// wakeUp treats time that this node's clock has missed as a long stall.
func (s *Set) wakeUp(now mono.Time, lost time.Duration, reverted bool) {
	how := "its clock stood still for about "
	if reverted {
		how = "its memory and its clock went back by about "
	}
	s.port.Stats.Stalls++
	s.port.Raise(problem.Suspended, "", how+lost.Round(s.Batch).String())
	s.port.Debug("checking every link afresh", engine.Subject{}, slog.Duration("lost", lost))

	s.Stalled(now, lost)
	s.closedMarks = nil // every mark would show the same loss again
	for _, l := range s.index.all {
		l.mark = clockMark{}
	}
	s.owner.Suspended(now, lost, reverted)
}

// stalledFlag returns flagStalled until a timeout has passed since this node last stalled.
func (n *local) stalledFlag(now mono.Time) flags {
	return flagIf(n.wokeAt > mono.Start && now < n.wokeAt.Add(n.baseTimeout), flagStalled)
}

// stalledFlag is like that of local, but on a link from before the stall, the time counts
// only as far as the neighbour has echoed it. So a cut does not keep the flag from it.
func (l *Link) stalledFlag(now mono.Time) flags {
	if l.liveness.openedAt < l.local.wokeAt {
		now = l.liveness.echoed
	}
	return l.local.stalledFlag(now)
}
