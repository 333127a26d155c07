// Package quorum is the arithmetic of majorities: who the voters are, and which subsets of them
// may decide. Any two quorums of one [Config] share a voter, and package consensus builds on that.
package quorum

import (
	"slices"

	"github.com/vigil-fd/vigil"
)

// Instance is one run of a member's process. The zero Instance is nobody.
type Instance struct {
	ID    vigil.ID
	Epoch uint64
}

// Config is a configuration of voters. While the voters change it is joint, as in Raft: it then
// has an outgoing and an incoming set, and a quorum needs a majority of each. A Config is never
// modified, so copies share their slices.
//
// Invariants: 0 < Outgoing <= len(Voters). Unless the Config is joint, Outgoing == len(Voters) and
// Removed is empty.
type Config struct {
	Voters   []Instance // the longest-serving first
	Outgoing int        // Voters[:Outgoing] are the outgoing set; the rest are only in the incoming one
	Removed  Set        // the outgoing voters that are not in the incoming set

	// Exactly half of a set counts as a majority if it has the set's tie-breaker, given here by its epoch.
	TieBreaker         uint64
	IncomingTieBreaker uint64 // 0 unless the Config is joint
}

// New returns a Config that is not joint.
func New(voters []Instance, tieBreaker uint64) Config {
	return Config{Voters: voters, Outgoing: len(voters), TieBreaker: tieBreaker}
}

// Joint reports whether the voters are changing.
func (c *Config) Joint() bool { return c.IncomingTieBreaker != 0 }

// Positions returns where the instance with the given epoch stands among the voters. It is nil for one that is not a voter.
func (c *Config) Positions(epoch uint64) (positions Set) {
	for i, voter := range c.Voters {
		if voter.Epoch == epoch {
			positions.Add(i)
		}
	}
	return positions
}

// IsQuorum reports whether the given voters are a majority: of both sets, if there are two.
// The voters in left have stopped for good, and count neither for nor against.
//
// Two disjoint groups of running voters are never both a quorum, even if they know of different
// voters that have left. Each is counted against a total that includes the other, so each would
// have to be at least as large as the other. That leaves a tie, and only one has the tie-breaker.
func (c *Config) IsQuorum(given, left Set) bool {
	isOutgoing := func(i int) bool { return i < c.Outgoing && !left.Has(i) }
	isIncoming := func(i int) bool { return !c.Removed.Has(i) && !left.Has(i) }
	if !c.isMajority(given, isOutgoing, c.TieBreaker) {
		return false
	}
	return !c.Joint() || c.isMajority(given, isIncoming, c.IncomingTieBreaker)
}

func (c *Config) isMajority(given Set, counts func(int) bool, tieBreaker uint64) bool {
	total, have, winsTie := 0, 0, false
	for i, voter := range c.Voters {
		if !counts(i) {
			continue
		}
		// If the tie-breaker has left, the first voter in the list takes its place. Two sides can
		// both have exactly half only if they know of the same leaves, so they agree on who that is.
		if total == 0 || voter.Epoch == tieBreaker {
			winsTie = given.Has(i)
		}
		total++
		if given.Has(i) {
			have++
		}
	}
	return 2*have > total || (2*have == total && winsTie)
}

// EnterJoint returns the joint Config that leads from c, which is not joint, to the given voters in
// the given order. It reports false if c has those and that tie-breaker already. A voter that moves
// towards the end is removed and added again, and so has two positions in the joint Config.
func (c *Config) EnterJoint(voters []Instance, tieBreaker uint64) (Config, bool) {
	removed, added := Diff(c.Voters, voters)
	joint := Config{
		Voters: append(slices.Clip(c.Voters), added...), Outgoing: len(c.Voters), Removed: removed,
		TieBreaker: c.TieBreaker, IncomingTieBreaker: tieBreaker,
	}
	return joint, len(added) > 0 || len(removed) > 0 || tieBreaker != c.TieBreaker
}

// Diff returns the positions to remove from one list, and the voters to add at its end, that make it into another.
func Diff(from, to []Instance) (removed Set, added []Instance) {
	added = to
	for i, voter := range from {
		if len(added) > 0 && added[0] == voter {
			added = added[1:]
		} else {
			removed.Add(i)
		}
	}
	return removed, added
}

// LeaveJoint returns the incoming set of a joint Config, alone.
func (c *Config) LeaveJoint() Config {
	return New(Without(c.Voters, c.Removed), c.IncomingTieBreaker)
}

// Without returns voters less the given positions. It shares voters if there are none.
func Without(voters []Instance, positions Set) []Instance {
	if positions.Count() == 0 {
		return slices.Clip(voters)
	}
	rest := make([]Instance, 0, len(voters)-positions.Count())
	for i, voter := range voters {
		if !positions.Has(i) {
			rest = append(rest, voter)
		}
	}
	return rest
}
