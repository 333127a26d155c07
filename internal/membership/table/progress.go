package table

import "github.com/vigil-fd/vigil/internal/wire"

// Progress is how far a node has got in joining. It ends each batch until it is Whole, so that a
// newcomer can tell the table of the cluster from that of another newcomer.
type Progress uint8

const (
	// Whole says that the table lists the cluster. A released node never says anything else.
	Whole Progress = iota
	// Searching says that the node has yet to find some of its seeds.
	Searching
	// Waiting says that it has found them all, but that a neighbour is Searching.
	Waiting
)

// Progress returns this node's progress.
func (t *Tables[V]) Progress() Progress { return t.progress }

// SetProgress sets this node's progress, which each neighbour is then owed.
func (t *Tables[V]) SetProgress(p Progress) { t.progress = p }

// AnyNeighbourIs reports whether a neighbour whose table counts has the given progress.
func (t *Tables[V]) AnyNeighbourIs(p Progress) bool {
	for _, n := range t.up {
		if n.progress == p {
			return true
		}
	}
	return false
}

// appendProgress follows the section of reports. hasReports says whether that has been written.
func (n *Neighbour[V]) appendProgress(b []byte, hasReports bool) []byte {
	n.toldProgress = n.tables.progress
	if n.toldProgress == Whole {
		return b
	}
	if !hasReports {
		b = append(b, 0)
	}
	return append(b, byte(n.toldProgress))
}

func (n *Neighbour[V]) applyProgress(r *wire.Reader) {
	progress := Whole
	if r.Len() > 0 {
		progress = Progress(r.Byte())
	}
	if progress != n.progress {
		n.progress = progress
		n.tables.touched.add(Self) // so that a Rebuild follows, even if the batch had nothing else
	}
}
