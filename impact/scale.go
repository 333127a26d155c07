package impact

import (
	"cmp"
	"math/big"
	"slices"
	"strconv"

	"github.com/vigil-fd/vigil"
)

// scale is a Policy in whole numbers, on which sums are exact. It never changes.
type scale struct {
	policy Policy
	pans   []*pan // one for each subset
	seats  map[vigil.ID]*seat
}

// pan is a subset, measured in a unit that divides all of its numbers.
type pan struct {
	perOne           *big.Int // units in a weight of 1
	threshold, total *big.Int
	await            int
	seats            []*seat // the heaviest first
}

// seat is a node's place on a scale.
type seat struct {
	id     vigil.ID
	weight *big.Int
	pan    int
	index  int // among all of the scale's seats
}

func newScale(p Policy) *scale {
	s := &scale{policy: p.clone(), seats: make(map[vigil.ID]*seat)}
	for i, subset := range p {
		pan := newPan(subset)
		for _, seat := range pan.seats {
			if s.seats[seat.id] == nil { // only an invalid policy repeats a node
				seat.pan, seat.index = i, len(s.seats)
				s.seats[seat.id] = seat
			}
		}
		s.pans = append(s.pans, pan)
	}
	return s
}

func newPan(s Subset) *pan {
	p := &pan{perOne: big.NewInt(1), total: new(big.Int), await: cmp.Or(s.Await, len(s.Impacts))}
	decimals := map[float64]*big.Rat{}
	learn := func(x float64) {
		if isAmount(x) && decimals[x] == nil {
			decimals[x], _ = new(big.Rat).SetString(strconv.FormatFloat(x, 'e', -1, 64))
			denominator := decimals[x].Denom()
			shared := new(big.Int).GCD(nil, nil, p.perOne, denominator)
			p.perOne.Mul(p.perOne, shared.Quo(denominator, shared))
		}
	}
	learn(s.Threshold)
	for _, weight := range s.Impacts {
		learn(weight)
	}
	units := func(x float64) *big.Int {
		n := new(big.Int)
		if d := decimals[x]; d != nil {
			n.Mul(n.Quo(p.perOne, d.Denom()), d.Num())
		}
		return n
	}
	p.threshold = units(s.Threshold)
	for _, id := range s.ids() {
		weight := units(s.Impacts[id])
		p.seats = append(p.seats, &seat{id: id, weight: weight})
		p.total.Add(p.total, weight)
	}
	slices.SortStableFunc(p.seats, func(a, b *seat) int { return b.weight.Cmp(a.weight) })
	return p
}

// float returns the float64 that is nearest to so many units.
func (p *pan) float(units *big.Int) float64 {
	f, _ := new(big.Rat).SetFrac(units, p.perOne).Float64()
	return f
}
