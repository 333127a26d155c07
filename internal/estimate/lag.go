package estimate

import "time"

// CommonLag finds the delay that all of a node's peers show, which is the least over
// all of them. One late peer says nothing about this node. If even the best is late,
// the likeliest cause is here: a starved process, or a full queue on its own network
// interface. Each detector measures a peer's delay in its own way, and reports the
// result as Stats.Lag. The zero CommonLag has seen no peer.
type CommonLag struct {
	least time.Duration
	peers int
}

// Add takes the delay of one peer.
func (c *CommonLag) Add(delay time.Duration) {
	if c.peers == 0 || delay < c.least {
		c.least = delay
	}
	c.peers++
}

// Peers returns how many delays were added.
func (c *CommonLag) Peers() int { return c.peers }

// Lag returns the least delay, or 0 if that is negative or there was no peer.
func (c *CommonLag) Lag() time.Duration { return max(c.least, 0) }
