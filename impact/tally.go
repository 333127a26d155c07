package impact

import (
	"math/big"
	"slices"

	"github.com/vigil-fd/vigil"
)

// tally is a set of nodes with its sums kept up to date, so that asking whether
// it is in PS takes constant time.
type tally struct {
	*scale
	in      []bool // by seat
	sums    []sum  // by pan
	short   int    // subsets below their threshold
	waiting int    // subsets with fewer nodes than their Await
}

type sum struct {
	weight big.Int
	nodes  int

	level, margin float64
	rounded       bool // level and margin match weight
}

func newTally(s *scale) *tally {
	t := &tally{scale: s, in: make([]bool, len(s.seats)), sums: make([]sum, len(s.pans))}
	for i := range s.pans {
		t.count(i, +1)
	}
	return t
}

// meets reports whether the set is in PS.
func (t *tally) meets() bool { return t.short == 0 }

// awaited reports whether the set holds α nodes of every subset.
func (t *tally) awaited() bool { return t.waiting == 0 }

func (t *tally) has(id vigil.ID) bool {
	s := t.seats[id]
	return s != nil && t.in[s.index]
}

// fill makes the set that of the nodes for which in reports true.
func (t *tally) fill(in func(vigil.ID) bool) {
	for _, p := range t.pans {
		for _, s := range p.seats {
			t.set(s.id, in(s.id))
		}
	}
}

// set adds or removes a node, and reports whether that changed a sum.
func (t *tally) set(id vigil.ID, in bool) bool {
	s := t.seats[id]
	if s == nil || t.in[s.index] == in {
		return false
	}
	t.count(s.pan, -1)
	sum := &t.sums[s.pan]
	if in {
		sum.weight.Add(&sum.weight, s.weight)
		sum.nodes++
	} else {
		sum.weight.Sub(&sum.weight, s.weight)
		sum.nodes--
	}
	t.in[s.index], sum.rounded = in, false
	t.count(s.pan, +1)
	return true
}

// count enters a subset in short and waiting, or with -1 takes it out.
func (t *tally) count(pan, sign int) {
	if t.sums[pan].weight.Cmp(t.pans[pan].threshold) < 0 {
		t.short += sign
	}
	if t.sums[pan].nodes < t.pans[pan].await {
		t.waiting += sign
	}
}

func (t *tally) trust() Trust {
	n := len(t.pans)
	trust := Trust{
		Trusted: t.meets(),
		Names:   make([]string, n), Thresholds: make([]float64, n),
		Levels: make([]float64, n), Margins: make([]float64, n),
	}
	var margin big.Int
	for i, p := range t.pans {
		sum := &t.sums[i]
		margin.Sub(&sum.weight, p.threshold)
		if !sum.rounded {
			sum.level, sum.margin, sum.rounded = p.float(&sum.weight), p.float(&margin), true
		}
		trust.Names[i], trust.Thresholds[i] = t.policy[i].Name, t.policy[i].Threshold
		trust.Levels[i], trust.Margins[i] = sum.level, sum.margin
		for _, s := range p.seats {
			if !trust.Trusted || s.weight.Cmp(&margin) <= 0 {
				break
			}
			if t.in[s.index] {
				trust.Critical = append(trust.Critical, s.id)
			}
		}
	}
	slices.Sort(trust.Critical)
	return trust
}
