package omega

import "time"

// Hold returns the longest hold that this node asks for, or has promised. A successor waits for it.
func (d *Detector) Hold() (hold time.Duration) {
	d.node.Read(func() { hold = max(d.machine.lease.hold(), d.machine.voter.promise.hold) })
	return hold
}

// Incarnation returns the count of starts that this node gives in its heartbeats.
func (d *Detector) Incarnation() uint32 { return d.machine.incarnation }

// Votes reports whether this node now votes for another.
func (d *Detector) Votes() (votes bool) {
	d.node.Read(func() { votes = d.machine.voter.votes })
	return votes
}
