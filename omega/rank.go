package omega

import (
	"cmp"

	"github.com/vigil-fd/vigil"
)

// rank is the paper's counter, or its incarnation in the first algorithm. The lowest leads.
type rank uint32

const (
	// maxRank is what a heartbeat has room for. Ranks stop there, and IDs break the tie.
	maxRank rank = 1<<30 - 1
	// maxLift bounds one rise, so that a single absurd packet cannot use up the ranks.
	maxLift rank = 1 << 20
)

// next returns the rank just behind r.
func (r rank) next() rank { return min(r+1, maxRank) }

// place is a node's position in the election. The zero place is nobody's, and comes last.
type place struct {
	rank rank
	id   vigil.ID
	hash uint64 // of id
}

func (p place) compare(q place) int {
	if p.rank != q.rank {
		return cmp.Compare(p.rank, q.rank)
	}
	return cmp.Compare(p.id, q.id)
}

func (p place) before(q place) bool { return p.id != "" && (q.id == "" || p.compare(q) < 0) }
