package term

import (
	"sync/atomic"
	"time"
)

// Clock is the part of a vigil.Clock that a Deadline needs.
type Clock interface{ Now() time.Time }

// Deadline is the time until which a term is valid. One goroutine moves it on, and any number
// compare it with the clock, without a lock. So a process that wakes from a pause finds its term
// invalid before any of vigil's own code has run.
type Deadline struct {
	clock Clock
	until atomic.Pointer[time.Time]
}

// NewDeadline returns a Deadline that has passed.
func NewDeadline(clock Clock) *Deadline { return &Deadline{clock: clock} }

// Set moves the deadline to until, which is a reading of the clock plus a duration.
func (d *Deadline) Set(until time.Time) { d.until.Store(&until) }

// Passed reads the clock, and reports whether the deadline has come.
func (d *Deadline) Passed() bool {
	until := d.until.Load()
	return until == nil || Reached(d.clock.Now(), *until)
}

// Reached reports whether now is at or after deadline. It goes by both the monotonic reading and
// the wall clock, because a monotonic clock may stop while its machine is suspended.
func Reached(now, deadline time.Time) bool {
	return !now.Before(deadline) || !now.Round(0).Before(deadline.Round(0)) // Round(0) drops the monotonic reading
}
