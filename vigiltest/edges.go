package vigiltest

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
)

// ReadEdges reads an edge list: one undirected edge a line, as two node numbers
// with space between them. Node 7 is named n7, and the nodes are in numerical
// order. An edge that is repeated, either way round, counts once.
//
// Blank lines, # comments, any line ending and a byte-order mark are accepted.
// An error names its line.
func ReadEdges(r io.Reader) (Topology, error) {
	var t Topology
	names := make(map[int]vigil.ID)
	seen := make(map[[2]int]bool)
	err := readLines(r, func(data, _ string) error {
		if data == "" {
			return nil
		}
		a, b, err := parseEdge(data)
		if edge := [2]int{min(a, b), max(a, b)}; err == nil && !seen[edge] {
			seen[edge], names[a], names[b] = true, nodeName(a), nodeName(b)
			t.Edges = append(t.Edges, [2]vigil.ID{names[a], names[b]})
		}
		return err
	})
	if err == nil && len(t.Edges) == 0 {
		err = errors.New(`it has no edge: write one a line, such as "0 1"`)
	}
	if err != nil {
		return Topology{}, fmt.Errorf("vigiltest: edge list: %w", err)
	}
	for _, number := range slices.Sorted(maps.Keys(names)) {
		t.Nodes = append(t.Nodes, names[number])
	}
	return t, nil
}

func parseEdge(data string) (a, b int, err error) {
	fields := strings.Fields(data)
	if len(fields) != 2 {
		return 0, 0, fmt.Errorf(`%.40q is not an edge: write two node numbers, such as "0 1", or start a comment with #`, data)
	}
	var ends [2]int
	for i, field := range fields {
		number, err := strconv.ParseUint(field, 10, 31)
		if err != nil {
			return 0, 0, fmt.Errorf("%.40q is not a node: use a whole number from 0, or start a comment with #", field)
		}
		ends[i] = int(number)
	}
	if ends[0] == ends[1] {
		return 0, 0, fmt.Errorf("node %d is linked to itself: drop the line", ends[0])
	}
	return ends[0], ends[1], nil
}
