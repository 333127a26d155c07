package mesh

import (
	"cmp"
	"iter"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/table"
	"github.com/vigil-fd/vigil/internal/wire"
)

// rings holds the other members that can be called.
type rings struct {
	self      uint64
	members   []member // by slot
	trusted   int
	suspected int
}

type member struct {
	id     vigil.ID
	hash   uint64
	status vigil.Status // Unknown if it has no address
}

func newRings(self vigil.ID) rings { return rings{self: wire.Hash(self)} }

func (r *rings) set(slot int, is vigil.Member) {
	r.members = table.Grow(r.members, slot+1)
	r.count(r.members[slot].status, -1)
	r.members[slot] = member{}
	if is.Status != vigil.Unknown && is.Addr != "" {
		r.members[slot] = member{is.ID, wire.Hash(is.ID), is.Status}
		r.count(is.Status, +1)
	}
	used := len(r.members)
	for used > 0 && r.members[used-1].id == "" {
		used--
	}
	r.members = table.Fit(r.members, used)
}

func (r *rings) count(status vigil.Status, change int) {
	switch status {
	case vigil.Trusted:
		r.trusted += change
	case vigil.Suspected:
		r.suspected += change
	}
}

// place is a member's position on a ring: a SplitMix64 step from its hash. Every
// release must agree on it.
func place(hash uint64, ring int) uint64 {
	x := hash + uint64(ring+1)*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// nearest yields up to maxWalk trusted members, going round ring way/2: forwards
// if way is even.
func (r *rings) nearest(way int) iter.Seq[vigil.ID] {
	type stop struct {
		distance uint64
		slot     int
	}
	from := place(r.self, way/2)
	closest := func(stops []stop) []stop {
		for slot, m := range r.members {
			if m.status != vigil.Trusted {
				continue
			}
			s := stop{place(m.hash, way/2) - from, slot}
			if way%2 == 1 {
				s.distance = -s.distance
			}
			if len(stops) == cap(stops) {
				if s.distance >= stops[len(stops)-1].distance {
					continue
				}
				stops = stops[:len(stops)-1]
			}
			i, _ := slices.BinarySearchFunc(stops, s, func(a, b stop) int { return cmp.Compare(a.distance, b.distance) })
			stops = slices.Insert(stops, i, s)
		}
		return stops
	}
	return func(yield func(vigil.ID) bool) {
		// The nearest nearly always answers, and is much cheaper to find.
		if first := closest(make([]stop, 0, 1)); len(first) == 0 || !yield(r.members[first[0].slot].id) {
			return
		}
		for _, s := range closest(make([]stop, 0, maxWalk))[1:] {
			if !yield(r.members[s.slot].id) {
				return
			}
		}
	}
}

// suspect returns the ith suspected member.
func (r *rings) suspect(i int) vigil.ID {
	for _, m := range r.members {
		if m.status == vigil.Suspected {
			if i--; i < 0 {
				return m.id
			}
		}
	}
	return ""
}
