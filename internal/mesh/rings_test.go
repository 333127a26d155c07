package mesh

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Nodes of different releases must see the same rings.
func TestPlacesArePinned(t *testing.T) {
	assert.Equal(t, uint64(0xe220a8397b1dcdaf), place(0, 0))
	assert.Equal(t, uint64(0x6e789e6aa1b965f4), place(0, 1))
}

func TestNearestAgreesWithASortedRing(t *testing.T) {
	ids := vigiltest.Nodes(100).Nodes
	r := newRings(ids[0])
	for slot, id := range ids[1:] {
		r.set(slot, vigil.Member{ID: id, Status: vigil.Trusted, Addr: "somewhere"})
	}
	r.set(100, vigil.Member{ID: "suspected", Status: vigil.Suspected, Addr: "somewhere"})
	for ring := range 3 {
		sorted := slices.SortedFunc(slices.Values(ids), func(a, b vigil.ID) int {
			return cmp.Compare(place(wire.Hash(a), ring), place(wire.Hash(b), ring))
		})
		at := slices.Index(sorted, ids[0])
		others := slices.Concat(sorted[at+1:], sorted[:at])
		assert.Equal(t, others[:maxWalk], slices.Collect(r.nearest(2*ring)))
		slices.Reverse(others)
		assert.Equal(t, others[:maxWalk], slices.Collect(r.nearest(2*ring+1)))
	}
}
