package vigiltest

import (
	"fmt"
	"strings"

	"github.com/vigil-fd/vigil"
)

// Topology says which nodes are configured as each other's Peers.
type Topology struct {
	Nodes []vigil.ID
	Edges [][2]vigil.ID // undirected
}

// Nodes returns n nodes, named n0, n1 and so on, with no edges: a cluster that
// chooses its own links, or a start for a topology of your own.
func Nodes(n int) Topology {
	var t Topology
	for i := range n {
		t.Nodes = append(t.Nodes, nodeName(i))
	}
	return t
}

func nodeName(number int) vigil.ID { return vigil.ID(fmt.Sprintf("n%d", number)) }

// Line returns n nodes in a chain.
func Line(n int) Topology { return Grid(n, 1) }

// Ring returns n nodes in a circle.
func Ring(n int) Topology {
	t := Line(n)
	if n > 2 {
		t.link(n-1, 0)
	}
	return t
}

// Grid returns width × height nodes, numbered row by row.
func Grid(width, height int) Topology {
	t := Nodes(max(width, 0) * max(height, 0))
	for i := range t.Nodes {
		if (i+1)%width != 0 {
			t.link(i, i+1)
		}
		if i+width < len(t.Nodes) {
			t.link(i, i+width)
		}
	}
	return t
}

// Clique returns n nodes that are all each other's neighbours.
func Clique(n int) Topology {
	t := Nodes(n)
	for i := range n {
		for j := range i {
			t.link(j, i)
		}
	}
	return t
}

func (t *Topology) link(i, j int) { t.Edges = append(t.Edges, [2]vigil.ID{t.Nodes[i], t.Nodes[j]}) }

// String lists the edges, or the nodes if there is no edge.
func (t Topology) String() string {
	if len(t.Edges) == 0 {
		return fmt.Sprintf("%v, which choose their own links", t.Nodes)
	}
	edges := make([]string, len(t.Edges))
	for i, e := range t.Edges {
		edges[i] = string(e[0] + "-" + e[1])
	}
	return strings.Join(edges, " ")
}

// GoString is String, so that rapid prints what it drew in few words.
func (t Topology) GoString() string { return t.String() }

// Neighbours returns the nodes that share an edge with id.
func (t Topology) Neighbours(id vigil.ID) []vigil.ID {
	var ids []vigil.ID
	for _, e := range t.Edges {
		switch id {
		case e[0]:
			ids = append(ids, e[1])
		case e[1]:
			ids = append(ids, e[0])
		}
	}
	return ids
}
