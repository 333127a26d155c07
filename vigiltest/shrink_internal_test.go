package vigiltest

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
)

// pausesTheLeader models a service whose first running node leads, and that fails if the leader pauses for 3 s.
func pausesTheLeader(story Story) bool {
	running := slices.Clone(story.Topology.Nodes)
	for _, f := range story.Faults {
		switch {
		case f.Kind == FaultFreeze && len(running) > 0 && f.Node == running[0] && f.For >= 3*time.Second:
			return true
		case f.Kind == FaultKill || f.Kind == FaultCrash:
			running = slices.DeleteFunc(running, func(id vigil.ID) bool { return id == f.Node })
		}
	}
	return false
}

func TestAStoryShrinksToOneFaultEvenIfAnEarlierOneMovedTheLead(t *testing.T) {
	chaos := FleetChaos(3, 6).withDefaults()
	want := Story{Topology: Nodes(3), Channel: LAN(), StartUp: time.Second, Evidence: true, Faults: []Fault{{Kind: FaultFreeze, Node: "n0", For: 3 * time.Second}}}
	stories := []Story{{Seed: 9, Topology: Nodes(6), Channel: LAN(), StartUp: time.Second, Evidence: true, Faults: []Fault{
		{After: time.Second, Kind: FaultKill, Node: "n0"},
		{After: time.Second, Kind: FaultCrash, Node: "n1"},
		{After: 17 * time.Second, Kind: FaultFreeze, Node: "n2", For: 16 * time.Second},
	}}}
	for seed := range 200 {
		story := Stories(chaos).Example(seed)
		assert.True(t, story.namesOnlyItsNodes(), story)
		if pausesTheLeader(story) {
			stories = append(stories, story)
		}
	}
	assert.Greater(t, len(stories), 5)
	for _, story := range stories {
		runs := 0
		assert.Equal(t, want, chaos.shrink(story, func(s Story) bool { runs++; return pausesTheLeader(s) }))
		assert.Less(t, runs, 300)
	}
}
