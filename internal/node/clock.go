package node

import (
	"math"
	"time"

	"github.com/vigil-fd/vigil"
)

// Time is an instant of a machine's life, counted from its start. It never goes back.
type Time = time.Duration

// Never is the deadline of a machine that waits for nothing.
const Never Time = math.MaxInt64

// SystemClock is the Clock of package time.
type SystemClock struct{}

// Now implements vigil.Clock.
func (SystemClock) Now() time.Time { return time.Now() }

// AfterFunc implements vigil.Clock.
func (SystemClock) AfterFunc(d time.Duration, f func()) vigil.Timer { return time.AfterFunc(d, f) }

// stopwatch turns a Clock's readings into Time, even those of a Clock that steps back.
type stopwatch struct {
	wall time.Time
	now  Time
}

func (s *stopwatch) read(c vigil.Clock) Time {
	wall := c.Now()
	// A step forward looks like a stall. It is capped so that a clock that is
	// set from the year 1 to today cannot overflow a deadline.
	s.now += min(max(wall.Sub(s.wall), 0), MaxTimeout)
	s.wall = wall
	return s.now
}
