package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// A timestamp is a reading of one node's clock, in nanoseconds from a random origin.
// Zero means none.
type timestamp uint64

// shortTimestamp is bits 16 to 39 of a timestamp: steps of 66 µs that wrap in 18 minutes.
type shortTimestamp uint32

const shortTimestampShift = 16

func (t timestamp) short() shortTimestamp { return shortTimestamp(t >> shortTimestampShift & 0xffffff) }

// near returns the timestamp with these bits that is closest to ref.
func (s shortTimestamp) near(ref timestamp) timestamp {
	steps := int32(s-ref.short()) << 8 >> 8 // the difference, as a signed 24-bit number
	return (ref>>shortTimestampShift + timestamp(steps)) << shortTimestampShift
}

// clock makes this node's timestamps, and reads their echoes.
//
// Invariant: each timestamp is greater than the last, so they also order the packets.
type clock struct {
	origin, last timestamp
}

// newClock puts the origin far from both zero and overflow.
func newClock(random uint64) clock { return clock{origin: timestamp(random>>2 | 1<<60)} }

// at returns the clock's reading at an instant.
func (c *clock) at(now mono.Time) timestamp { return c.origin + timestamp(now) }

// next returns the timestamp for a packet that is sent now.
func (c *clock) next(now mono.Time) timestamp {
	c.last = max(c.last+1, c.at(now))
	return c.last
}

// skip moves all later timestamps on by d. Echoes of earlier ones then seem that much older.
func (c *clock) skip(d timestamp) { c.origin += d }

// timeOf returns the instant that an echo stands for. That is never after now, although
// a neighbour with a fast clock may add too long an ack delay.
func (c *clock) timeOf(echo timestamp, now mono.Time) mono.Time {
	if echo < c.origin {
		return mono.BeforeStart
	}
	return mono.Time(min(echo-c.origin, timestamp(now)))
}

// received is a timestamp from the neighbour, and the instant at which it arrived.
type received struct {
	timestamp timestamp
	at        mono.Time
}

// echo returns the timestamp plus the ack delay, so that its sender can measure the round
// trip. The delay stops counting at maxDelay, and flagDelayCapped then says so. Otherwise
// a node that has stopped hearing its neighbour would go on sending ever newer echoes, and
// a one-way cut would show at one end only.
func (r received) echo(now mono.Time, maxDelay time.Duration) (timestamp, flags) {
	delay := now.Sub(r.at)
	return r.timestamp + timestamp(min(delay, maxDelay)), flagIf(delay > maxDelay, flagDelayCapped)
}
