package engine

import (
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// When all of a node's peers fail at once, the likeliest cause is the node itself: its network
// interface, its firewall or its queues. As in Lifeguard, it then doubts itself first. Its verdicts
// are not put off, since the others may really be gone. It says that they should not be relied on.

const (
	// minPeersForDoubt is how many peers must seem to fail. With one, either end may be at fault, and
	// the survivor of a pair must stay ready.
	minPeersForDoubt = 2
	// Members fall silent together if each is suspected within this many periods of the last.
	// The period is Timeout, or Interval if that is longer.
	togetherPeriods = 4
	// A node is late if even its quickest peer is heard Timeout/lateShare late, and minLateness at least.
	lateShare   = 2
	minLateness = time.Second
)

// selfDoubt follows the two signs that this node is the one at fault.
type selfDoubt struct {
	trusted, suspected int // other members, by their status

	silenced   int // how many of the latest losses were by silence, and came together
	silencedAt mono.Time
	deaf       bool
	deafUntil  mono.Time // when that last ended, or Start

	lateSince mono.Time // Start unless every peer is heard late
	late      bool      // and that has lasted
}

// reviewSilence looks at this step's events for the first sign: that the last members went silent together.
func (p *Port) reviewSilence() {
	d := &p.doubt
	for _, e := range p.changes {
		if e.ID != p.ID && e.Status != e.Was {
			d.count(p.watch.now, e, togetherPeriods*max(p.Timeout, p.Interval))
		}
	}
	// Once the silent members are forgotten, this node is simply alone.
	deaf := d.trusted == 0 && d.suspected > 0 && d.silenced >= minPeersForDoubt
	switch {
	case deaf && !d.deaf:
		p.Raise(problem.HearsNobody, "", fmt.Sprintf("%d members fell silent together", d.silenced))
	case d.deaf && !deaf:
		d.deafUntil = p.watch.now
		p.Clear(problem.HearsNobody, "")
	}
	d.deaf = deaf
}

func (d *selfDoubt) count(now mono.Time, e vigil.Event, together time.Duration) {
	d.add(e.Was, -1)
	d.add(e.Status, 1)
	fellSilent := e.Was == vigil.Trusted && e.Reason == vigil.ReasonSilent
	switch {
	case fellSilent && now.Sub(d.silencedAt) <= together:
		d.silenced, d.silencedAt = d.silenced+1, now
	case fellSilent:
		d.silenced, d.silencedAt = 1, now
	case e.Was == vigil.Trusted || e.Status == vigil.Trusted:
		d.silenced = 0 // news of an arrival, a leave or an exit has reached this node
	}
}

func (d *selfDoubt) add(status vigil.Status, n int) {
	switch status {
	case vigil.Trusted:
		d.trusted += n
	case vigil.Suspected:
		d.suspected += n
	}
}

// NoteLag takes the second sign: the delay that all peers show which are still heard. A machine
// calls it about once in an Interval. A backlog after a stall passes, so the lag must last.
func (p *Port) NoteLag(common estimate.CommonLag) {
	d, now := &p.doubt, p.watch.now
	limit := max(p.Timeout/lateShare, minLateness)
	if common.Peers() < minPeersForDoubt || common.Lag() < limit {
		d.lateSince, d.late = mono.Start, false
		p.Clear(problem.HearsLate, "")
		return
	}
	if d.lateSince == mono.Start {
		d.lateSince = now
	}
	// A sudden lag first shows as silence, and has then lasted by the time that it can be measured.
	followsSilence := d.deafUntil > mono.Start && now.Sub(d.deafUntil) < limit
	if !d.late && (followsSilence || now.Sub(d.lateSince) >= limit) {
		d.late = true
		p.Raise(problem.HearsLate, "", "by "+common.Lag().Round(time.Millisecond).String()+" or more")
	}
}

// before puts this node's doubt of itself, if it has any, before another reason for being unready.
func (d *selfDoubt) before(unready string) string {
	var doubt string
	switch {
	case d.late:
		doubt = problem.HearsLate.Message
	case d.deaf:
		doubt = problem.HearsNobody.Message
	}
	if doubt == "" || unready == "" {
		return doubt + unready
	}
	return doubt + "; " + unready
}
