package election

import (
	"slices"

	"github.com/vigil-fd/vigil"
)

// instance is one run of a member's process. The zero instance is nobody.
type instance struct {
	id    vigil.ID
	epoch uint64
}

// voterSet is the voters of a decree. While it is joint, it is two sets: the old voters, and the
// new. It is never modified, so decrees and neighbours' state share it.
//
// Invariants: 0 < established <= len(list). Unless the set is joint, established == len(list) and
// nobody is retiring.
type voterSet struct {
	list        []instance // in the order in which they became voters
	established int        // list[:established] are the old voters; the rest are only in the new set
	retiring    bitset     // those of the old voters that are not in the new set

	// A side with exactly half of a set wins if it has the set's tie-breaker, given here by its epoch.
	tieBreaker    uint64
	newTieBreaker uint64 // that of the new set; 0 unless the set is joint
}

func newVoterSet(list []instance, tieBreaker uint64) voterSet {
	return voterSet{list: list, established: len(list), tieBreaker: tieBreaker}
}

func (s *voterSet) joint() bool { return s.newTieBreaker != 0 }

// index returns the position of a voter, or -1.
func (s *voterSet) index(epoch uint64) int {
	return slices.IndexFunc(s.list, func(v instance) bool { return v.epoch == epoch })
}

// hasQuorum reports whether the given voters are a majority: of both sets, if there are two.
// Those that have left count neither for nor against.
func (s *voterSet) hasQuorum(given, left bitset) bool {
	inOld := func(i int) bool { return i < s.established && !left.has(i) }
	inNew := func(i int) bool { return !s.retiring.has(i) && !left.has(i) }
	if !s.isMajority(given, inOld, s.tieBreaker) {
		return false
	}
	return !s.joint() || s.isMajority(given, inNew, s.newTieBreaker)
}

func (s *voterSet) isMajority(given bitset, counts func(int) bool, tieBreaker uint64) bool {
	total, have, winsTie := 0, 0, false
	for i, voter := range s.list {
		if !counts(i) {
			continue
		}
		// If the tie-breaker has left, the longest-serving voter takes its place. Two sides can
		// both have exactly half only if they know of the same leaves, so they agree on who that is.
		if total == 0 || voter.epoch == tieBreaker {
			winsTie = given.has(i)
		}
		total++
		if given.has(i) {
			have++
		}
	}
	return 2*have > total || (2*have == total && winsTie)
}

// towards returns the joint set that leads from s, which is not joint, to the given members. It
// reports false if s has those members and that tie-breaker already.
func (s *voterSet) towards(members []instance, tieBreaker uint64) (voterSet, bool) {
	isNew := make(map[instance]bool, len(members))
	for _, m := range members {
		isNew[m] = true
	}
	next := voterSet{list: slices.Clip(s.list), established: len(s.list), tieBreaker: s.tieBreaker, newTieBreaker: tieBreaker}
	for i, voter := range s.list {
		if !isNew[voter] {
			next.retiring.add(i)
		}
		delete(isNew, voter)
	}
	for _, m := range members {
		if isNew[m] {
			next.list = append(next.list, m)
		}
	}
	return next, len(next.list) > len(s.list) || len(next.retiring) > 0 || tieBreaker != s.tieBreaker
}

// settled returns the new set of a joint one, alone.
func (s *voterSet) settled() voterSet {
	return newVoterSet(without(s.list, s.retiring), s.newTieBreaker)
}

// without returns list less the given positions. It shares list if there are none.
func without(list []instance, positions bitset) []instance {
	if positions.count() == 0 {
		return slices.Clip(list)
	}
	rest := make([]instance, 0, len(list)-positions.count())
	for i, voter := range list {
		if !positions.has(i) {
			rest = append(rest, voter)
		}
	}
	return rest
}
