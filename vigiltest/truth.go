package vigiltest

import (
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
)

// Components returns the truth: the groups of running nodes that are connected
// by links that work both ways, each in ID order. A frozen or slow node runs.
func (c *Cluster[D]) Components() [][]vigil.ID {
	running := c.Running()
	neighbours := make(map[vigil.ID][]vigil.ID, len(running))
	for _, e := range c.Topology.Edges {
		neighbours[e[0]], neighbours[e[1]] = append(neighbours[e[0]], e[1]), append(neighbours[e[1]], e[0])
	}
	placed := make(map[vigil.ID]bool, len(running))
	unplaced := slices.Clone(running) // the candidates, where any node may link to any other
	var components [][]vigil.ID
	for _, first := range running {
		if placed[first] {
			continue
		}
		placed[first] = true
		found := []vigil.ID{first}
		for i := 0; i < len(found); i++ {
			a := found[i]
			candidates := neighbours[a]
			if len(neighbours) == 0 {
				unplaced = slices.DeleteFunc(unplaced, func(id vigil.ID) bool { return placed[id] })
				candidates = unplaced
			}
			for _, b := range candidates {
				if !placed[b] && c.runs(b) && c.Reaches(a, b) && c.Reaches(b, a) {
					placed[b], found = true, append(found, b)
				}
			}
		}
		slices.Sort(found)
		components = append(components, found)
	}
	return components
}

// Complete checks strong completeness at this instant: no running node trusts a
// node that is down or cut off from it. Its error names a wrong verdict.
func (c *Cluster[D]) Complete() error { return c.judgeAll(complete) }

// Accurate checks strong accuracy at this instant: each running node trusts
// every node that is connected to it. Its error names a wrong verdict.
func (c *Cluster[D]) Accurate() error { return c.judgeAll(accurate) }

// Exact checks that the verdicts are both complete and accurate: every running
// node trusts exactly its component.
func (c *Cluster[D]) Exact() error { return c.judgeAll(exact) }

// judge holds one node's verdicts against its component.
type judge func(id vigil.ID, d vigil.Detector, component []vigil.ID) error

func (c *Cluster[D]) judgeAll(check judge) error {
	for _, component := range c.Components() {
		for _, id := range component {
			if err := check(id, c.running[id], component); err != nil {
				return err
			}
		}
	}
	return nil
}

func complete(id vigil.ID, d vigil.Detector, component []vigil.ID) error {
	for m := range d.View().All() {
		if m.Status != vigil.Trusted && d.Status(m.ID) != vigil.Trusted {
			continue
		}
		if _, ok := slices.BinarySearch(component, m.ID); !ok {
			return fmt.Errorf("%s trusts %s, which is down or cut off", id, m.ID)
		}
	}
	return nil
}

func accurate(id vigil.ID, d vigil.Detector, component []vigil.ID) error {
	for _, other := range component {
		if status := d.Status(other); status != vigil.Trusted {
			return fmt.Errorf("%s is connected to %s, but holds it %v", id, other, status)
		}
	}
	return nil
}

func exact(id vigil.ID, d vigil.Detector, component []vigil.ID) error {
	if err := accurate(id, d, component); err != nil {
		return err
	}
	return complete(id, d, component)
}
