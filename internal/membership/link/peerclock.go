package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// A batch may wait for a long time: for the end of a partition, or in the socket of a paused process.
// If it has its sender's Reading in it, the receiver can tell for how long.

// Reading returns what this node's clock reads, in the terms of its packets.
func (l *Link) Reading(now mono.Time) uint64 { return uint64(l.local.clock.at(now)) }

// TimeOf returns when the neighbour took a Reading, on this node's clock. It errs on the
// late side, by a round trip and a quarter of an Interval for drift, and is now if it cannot tell.
func (l *Link) TimeOf(now mono.Time, reading uint64) mono.Time {
	const plausible = 365 * 24 * time.Hour
	sinceMark := time.Duration(timestamp(reading) - l.mark.reading)
	if l.mark.reading == 0 || sinceMark.Abs() > plausible {
		return now
	}
	return min(now, l.mark.notBefore.Add(sinceMark+l.liveness.answerTime()+l.local.Interval/4))
}
