// Package overlay chooses a node's neighbours, for clusters that start from a few seeds.
//
// The trusted members are hashed onto Degree/2 rings, and a node wants a link with the
// next and the previous member on each. Every node sees the same rings, so both ends of
// a link want it, and nobody has more than Degree links for long.
//
// The rings connect only members that already trust each other. Partition repair finds
// the others, by way of the seeds and of the members that are suspected.
package overlay

import (
	"fmt"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// With two rings, a member is cut off only if four particular others fail together.
	defaultDegree = 4
	maxDegree     = 32

	// Plans are at least Interval/plansPerInterval and a round trip apart. Members arrive
	// in bursts, and each link that is opened costs two whole tables, so it pays to wait
	// for the rest of the burst.
	plansPerInterval = 16
)

// Overlay decides which links one node wants.
//
// Invariant: targets has at most one entry for each ID.
type Overlay struct {
	port     *engine.Port
	links    *link.Set
	degree   int
	rings    rings
	repair   repair
	debounce debounce

	introductions introductions

	targets   []*target // oldest first
	planAt    mono.Time // when the next plan is due
	plannedAt mono.Time // when the last was made
}

// New checks join, and returns an Overlay that starts by dialling the seeds. own is the address
// that this node is configured with or bound to, if it has one.
func New(port *engine.Port, links *link.Set, transport vigil.Transport, join vigil.Join, own vigil.Addr) (*Overlay, error) {
	if join.Degree == 0 {
		join.Degree = defaultDegree
	}
	if err := check(join, transport); err != nil {
		return nil, err
	}
	o := &Overlay{port: port, links: links, degree: join.Degree, planAt: mono.Never}
	o.debounce = newDebounce(port.Interval, port.Timeout)
	o.introductions = newIntroductions(port, join.Seeds)
	o.rings = newRings(port.ID, o.degree)
	o.repair = repair{port: port, links: links, rings: &o.rings, seeds: newSeeds(port, links, join.Seeds, own)}
	return o, nil
}

func check(join vigil.Join, transport vigil.Transport) error {
	if join.Degree < 2 || join.Degree > maxDegree || join.Degree%2 != 0 {
		return fmt.Errorf("Options.Join.Degree is %d: use an even number from 2 to %d, or 0 for %d", join.Degree, maxDegree, defaultDegree)
	}
	if join.Advertise != "" {
		if err := engine.CheckAddr("Options.Join.Advertise", join.Advertise, transport); err != nil {
			return err
		}
	}
	if len(join.Seeds) > maxSeeds {
		return fmt.Errorf("Options.Join.Seeds has %d entries: list at most %d", len(join.Seeds), maxSeeds)
	}
	for i, seed := range join.Seeds {
		if err := engine.CheckAddr(fmt.Sprintf("Options.Join.Seeds[%d]", i), seed, transport); err != nil {
			return err
		}
	}
	return nil
}

// MemberChanged takes a change in another member's status, epoch or address. slot is the
// member's slot in the table, which stands for it until it is forgotten.
func (o *Overlay) MemberChanged(now mono.Time, slot int, was, is vigil.Member) {
	o.rings.set(slot, is)
	if was.Addr != is.Addr {
		o.repair.seeds.memberMoved(was, is)
	}
	if was.Status == vigil.Trusted {
		o.repair.memberLost(now)
	}
	switch {
	case was.Status == vigil.Unknown && is.Status == vigil.Trusted:
		o.debounce.memberArrived(now)
	case was.Status == vigil.Trusted && is.Status != vigil.Trusted:
		o.debounce.memberLost(now)
	}
	o.Replan(now)
}

// Replan asks for a new plan soon, because a link or a member has changed.
func (o *Overlay) Replan(now mono.Time) {
	earliest := o.plannedAt.Add(o.port.Interval/plansPerInterval + o.links.MinLatestRTT())
	o.planAt = min(o.planAt, max(now, earliest))
}

// Answered says who has just been heard at an address.
func (o *Overlay) Answered(now mono.Time, peer vigil.Peer) {
	wasAsked := o.repair.answered(now, peer)
	if wasAsked {
		o.Replan(now)
	}
}

// HasSeveralRings reports whether there is more than one ring. Paths then grow only with the
// logarithm of the number of members.
func (o *Overlay) HasSeveralRings() bool { return o.degree > 2 }

// IsSoleSeed reports whether this node has found that it has no seed but itself.
func (o *Overlay) IsSoleSeed() bool { return o.repair.seeds.onlySelf() }

// IsAmongSeeds reports whether this node is one of its own seeds, as far as it has found out.
func (o *Overlay) IsAmongSeeds() bool { return o.repair.seeds.includeSelf() }

// TrustsAllSeeds reports whether every node that the seeds stand for is this one, or is trusted.
func (o *Overlay) TrustsAllSeeds() bool { return o.repair.seeds.allTrusted() }

// LeadsToAnother reports whether addr is a seed's, and another node has answered there.
func (o *Overlay) LeadsToAnother(addr vigil.Addr) bool {
	e := o.repair.seeds.endpoints[addr]
	return e != nil && e.foreign
}

// Deadline returns when Tick is next due.
func (o *Overlay) Deadline() mono.Time { return min(o.planAt, o.repair.nextAt, o.introductions.nextAt) }

// Tick does what is due.
func (o *Overlay) Tick(now mono.Time) {
	if now >= o.repair.nextAt {
		o.repair.attempt(now, o.overloaded(now))
	}
	if now >= o.introductions.nextAt {
		o.introduce(now)
	}
	if now >= o.planAt {
		o.plan(now)
	}
}

// overloaded reports whether so many links are slow that load is the likely cause, or soon
// would be. Dialling anybody but the nearest would then add to the load, and slow more links.
func (o *Overlay) overloaded(now mono.Time) bool { return o.links.SlowLinks(now) >= o.degree }
