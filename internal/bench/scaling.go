package main

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	mostMembers = 16384

	// exponentSlack allows for a logarithm, such as the number of hops, and for the caches.
	exponentSlack = 0.35

	hubMapFile = "freifunk-cologne-bonn.edges"
)

// quantity is a column of the growth tables.
type quantity struct {
	name  string
	of    func(growthResult) float64
	show  func(float64) string
	needs float64 // the power of the cluster's size that the job itself takes, for one node
}

var (
	crashBytes = quantity{"crash: bytes", func(g growthResult) float64 { return g.Crash.Bytes }, byteSize, 0}
	coldBytes  = quantity{"cold start: bytes", func(g growthResult) float64 { return g.Cold.Bytes }, byteSize, 1}
	heapBytes  = quantity{"heap", func(g growthResult) float64 { return g.Heap }, byteSize, 1}

	quantities = []quantity{
		{"quiet: bytes/s", func(g growthResult) float64 { return g.Quiet.Bytes }, byteSize, 0},
		crashBytes,
		{"crash: CPU", func(g growthResult) float64 { return g.Crash.CPU }, nanoseconds, 0},
		{"join: bytes", func(g growthResult) float64 { return g.Join.Bytes }, byteSize, 0},
		{"join: CPU", func(g growthResult) float64 { return g.Join.CPU }, nanoseconds, 0},
		coldBytes,
		{"cold start: CPU", func(g growthResult) float64 { return g.Cold.CPU }, nanoseconds, 1},
		heapBytes,
	}
)

// step is one size of a library's growth.
type step struct {
	nodes int
	growthResult
}

func reportGrowth(r *report) {
	libraries := slices.Concat(ours, []library{libMemberlist})
	largest := map[library]int{libTTL: mostMembers, libAddPath: r.addpathGrowsTo, libMemberlist: r.memberlistGrowsTo}
	steps := make(map[library][]step)
	t := growthTable("nodes")
	for _, lib := range libraries {
		for _, nodes := range r.growthSizes {
			if nodes > largest[lib] {
				break
			}
			if g, ok := measure(r, r.growth(lib, mesh(nodes))); ok {
				steps[lib] = append(steps[lib], step{nodes, g})
				t.add(growthRow(lib, count(nodes), g)...)
			}
		}
	}
	const title = "What one node pays as the cluster grows"
	r.plot("growth.svg", title, lineChart(title, "Simulated. Both axes are logarithmic.", growthPanels(libraries, steps)))
	r.table(t)

	r.say("### A real map with a hub")
	r.reportHubMap()
	r.say("### Working out %s nodes", count(mostMembers))
	r.reportLimit(steps)
}

func (p plan) growth(lib library, g graph) growth {
	trials := min(p.trials, max(2, 2048/len(g.Nodes)))
	return growth{Side: side{Library: lib}, Graph: g, Trials: trials, QuietFor: p.quietFor}
}

func growthTable(second string) table {
	header := []string{"detector", second}
	for _, q := range quantities {
		header = append(header, q.name)
	}
	return table{header}
}

func growthRow(lib library, second string, g growthResult) []string {
	row := []string{string(lib), second}
	for _, q := range quantities {
		row = append(row, q.show(q.of(g)))
	}
	return row
}

func growthPanels(libraries []library, steps map[library][]step) (panels []panel) {
	for _, q := range []quantity{crashBytes, coldBytes, heapBytes} {
		p := panel{title: q.name}
		for _, lib := range libraries {
			l := line{label: string(lib), colour: colours[lib]}
			for _, s := range steps[lib] {
				l.points = append(l.points, point{s.nodes, max(q.of(s.growthResult), 1)})
			}
			p.lines = append(p.lines, l)
		}
		panels = append(panels, p)
	}
	return panels
}

func (r *report) reportHubMap() {
	folder := os.Getenv("VIGIL_DATA")
	if !r.hubMap || folder == "" {
		r.say("Not measured: it needs a full run, with `$VIGIL_DATA` naming a folder that holds `topologies/%s`.", hubMapFile)
		return
	}
	topology, err := readMap(filepath.Join(folder, "topologies", hubMapFile))
	if err != nil {
		r.failures = append(r.failures, err)
		return
	}
	links := func(id vigil.ID) int { return len(topology.Neighbours(id)) }
	hub := slices.MaxFunc(topology.Nodes, func(a, b vigil.ID) int { return cmp.Compare(links(a), links(b)) })
	r.say("Freifunk's Cologne and Bonn mesh, from Moritz Warning's meshnet-lab: %d nodes and %d fixed links, %d of them at one hub. "+
		"A join here is the crashed node's return.", len(topology.Nodes), len(topology.Edges), links(hub))

	t := growthTable("who crashes")
	for _, lib := range ours {
		j := r.growth(lib, graph{"the map", topology})
		if g, ok := measure(r, j); ok {
			t.add(growthRow(lib, "any node", g)...)
		}
		j.Victim, j.Trials = hub, 2
		if g, ok := measure(r, j); ok {
			t.add(growthRow(lib, "the hub", g)...)
		}
	}
	r.table(t)
}

func readMap(path string) (vigiltest.Topology, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return vigiltest.Topology{}, err
	}
	return vigiltest.ReadEdges(bytes.NewReader(text))
}

// reportLimit carries the growth between the two largest sizes on to the most members that vigil allows.
func (r *report) reportLimit(steps map[library][]step) {
	r.say("Derived, not measured. A cost that goes from *a* at *m* nodes to *b* at *n* has the exponent log(*b*/*a*) / log(*n*/*m*). "+
		"The estimate is *b* × (%s/*n*) to that power, or to the power that the job needs if that is higher. "+
		"The target is the need plus %g, which allows for longer routes and colder caches.", count(mostMembers), exponentSlack)
	t := table{{"detector", "cost to one node", "measured", "for each member", "exponent", "the job needs", "at " + count(mostMembers), "target"}}
	for _, lib := range ours {
		if len(steps[lib]) < 2 {
			continue
		}
		from, to := steps[lib][len(steps[lib])-2], steps[lib][len(steps[lib])-1]
		for _, q := range quantities {
			a, b := q.of(from.growthResult), q.of(to.growthResult)
			if a <= 0 || b <= 0 {
				t.add(string(lib), q.name, "lost in the quiet cost")
				continue
			}
			exponent, estimate := extrapolate(point{from.nodes, a}, point{to.nodes, b}, q.needs)
			each := ""
			if q.needs > 0 {
				each = q.show(b / float64(to.nodes))
			}
			t.add(string(lib), q.name, fmt.Sprintf("%s at %s", q.show(b), count(to.nodes)), each,
				fmt.Sprintf("%.2f", exponent), fmt.Sprint(q.needs), q.show(estimate), verdict(exponent <= q.needs+exponentSlack))
		}
	}
	r.table(t)
}

func extrapolate(from, to point, needs float64) (exponent, estimate float64) {
	exponent = math.Log(to.value/from.value) / math.Log(float64(to.nodes)/float64(from.nodes))
	return exponent, to.value * math.Pow(mostMembers/float64(to.nodes), max(exponent, needs))
}
