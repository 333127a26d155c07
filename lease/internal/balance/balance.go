// Package balance decides who should hold which shards. Nothing here bears on safety:
// it gives out only free shards, and a holder gives up its surplus by itself.
package balance

import (
	"slices"

	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Planner is one caller, with what it knows beyond the table.
type Planner struct {
	Self record.Session

	// Doubted reports whether a caller may well be dead. It then keeps its
	// shards until that is settled, and is given no more.
	Doubted func(record.Session) bool

	// CanStart reports whether this caller could start a shard's work now.
	CanStart func(shard int) bool
}

// HealthCounts reports whether unhealthy callers must do without shards. They need not when
// so many are unhealthy that the fault probably lies with something that they all use.
func HealthCounts(t record.Table) bool {
	single := len(t.Grants) == 1
	var healthy, unhealthy int
	for _, c := range t.Callers {
		switch {
		case c.Leaving:
		case c.Unhealthy:
			unhealthy++
		case !single || !c.Busy:
			healthy++
		}
	}
	if single {
		return healthy > 0
	}
	return healthy >= unhealthy
}

// HealthyAreBusy reports whether each healthy caller has some shard that it cannot start.
// The table does not say which, so there may be a shard that none of them can.
func HealthyAreBusy(t record.Table) bool {
	return !slices.ContainsFunc(t.Callers, func(c record.Caller) bool { return !c.Leaving && !c.Unhealthy && !c.Busy })
}

// share is one caller that should hold shards, and the number that it holds or is about to.
type share struct {
	session record.Session
	count   int
	takes   bool // it can be given more
}

// Plan gives out the free shards of t, in grants that have no token yet. It returns how many
// shards this caller must give up so that shares differ by one at most. A negative
// number says how many it may expect, once their holders have given them up.
func (p Planner) Plan(t *record.Table) (surplus int) {
	shares, pending := p.shares(*t)
	var takers []*share
	for _, s := range shares {
		if s.takes {
			takers = append(takers, s)
		}
	}
	if len(takers) == 0 {
		p.takeWhatIsLeft(t, shares)
		return 0
	}

	// With shards enough for all, one write gives them all out, and the others only have to
	// read it. With fewer, each caller takes its own: whoever writes is surely alive.
	grantsToOthers := len(t.Grants) >= len(takers)
	for shard, g := range t.Grants {
		if g.Session != "" {
			continue
		}
		taker := p.leastLoaded(takers)
		taker.count++
		if grantsToOthers || taker.session == p.Self {
			t.Grants[shard] = record.Grant{Session: taker.session}
		}
	}
	give := func(to *share) {
		to.count++
		if to.session == p.Self {
			surplus--
		}
	}
	for range pending {
		give(p.leastLoaded(takers))
	}

	// Every holder works out the same moves, and makes those that are its own.
	for {
		from := slices.MaxFunc(shares, func(a, b *share) int { return a.count - b.count })
		to := p.leastLoaded(takers)
		if from.count-to.count <= 1 {
			return surplus
		}
		give(to)
		from.count--
		if from.session == p.Self {
			surplus++
		}
	}
}

// shares returns the callers that should hold shards. It also counts the shards
// that will soon be free, because their holders are leaving or unhealthy.
func (p Planner) shares(t record.Table) (shares []*share, pending int) {
	counts := make([]int, len(t.Callers))
	for _, g := range t.Grants {
		if i, held := t.Find(g.Session); held {
			counts[i]++
		}
	}
	healthCounts := HealthCounts(t)
	for i, c := range t.Callers {
		switch {
		case p.Doubted(c.Session):
		case c.Leaving || (c.Unhealthy && healthCounts):
			pending += counts[i]
		default:
			shares = append(shares, &share{c.Session, counts[i], !c.Busy})
		}
	}
	return shares, pending
}

// leastLoaded prefers this caller among equals, since it can start at once.
func (p Planner) leastLoaded(takers []*share) *share {
	least := takers[0]
	for _, s := range takers[1:] {
		if s.count < least.count || (s.count == least.count && s.session == p.Self) {
			least = s
		}
	}
	return least
}

// takeWhatIsLeft keeps shards from lying idle while every caller is busy with some other shard.
func (p Planner) takeWhatIsLeft(t *record.Table, shares []*share) {
	if !slices.ContainsFunc(shares, func(s *share) bool { return s.session == p.Self }) {
		return
	}
	for shard, g := range t.Grants {
		if g.Session == "" && p.CanStart(shard) {
			t.Grants[shard] = record.Grant{Session: p.Self}
		}
	}
}
