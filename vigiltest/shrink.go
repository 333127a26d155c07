package vigiltest

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

const (
	// maxShrinkRuns bounds the stories that are played to shrink one. A few hundred is usual.
	maxShrinkRuns = 2000

	// shrinkExamples is how many topologies and channels are drawn as simpler stand-ins.
	shrinkExamples = 32
)

// shrinker makes a story smaller by a step at a time, for as long as it still fails.
type shrinker struct {
	topologies []Topology // that the Chaos can give, simplest first
	channels   []Channel  // likewise
	interval   time.Duration
}

// shrink returns the smallest story that it finds for which fails is true, as it is for story.
func (c Chaos) shrink(story Story, fails func(Story) bool) Story {
	s := shrinker{interval: c.Interval}
	for seed := range shrinkExamples {
		s.topologies, s.channels = append(s.topologies, c.Topologies.Example(seed)), append(s.channels, c.Channels.Example(seed))
	}
	slices.SortStableFunc(s.topologies, func(a, b Topology) int { return cmp.Compare(a.size(), b.size()) })
	slices.SortStableFunc(s.channels, func(a, b Channel) int { return cmp.Compare(a.size(), b.size()) })

	tried := make(map[string]bool)
	for shrunk := true; shrunk; {
		shrunk = false
		for candidate := range s.smaller(story) {
			key := candidate.source()
			if tried[key] || len(tried) == maxShrinkRuns || !candidate.namesOnlyItsNodes() {
				continue
			}
			tried[key] = true
			if fails(candidate) {
				story, shrunk = candidate, true
				break
			}
		}
	}
	return story
}

func (t Topology) size() int { return len(t.Nodes) + len(t.Edges) }
func (c Channel) size() int  { return len(c.source()) }

// smaller yields stories that are one step smaller, the likeliest and greatest gains first.
// A step may change who leads. So after all have been tried as they are, each is
// tried again with its last fault aimed at each other node.
func (s shrinker) smaller(story Story) iter.Seq[Story] {
	simpler := slices.Concat(withFewerFaults(story), s.withSimplerSetting(story))
	return func(yield func(Story) bool) {
		for _, candidate := range simpler {
			if !yield(candidate) {
				return
			}
		}
		for _, candidate := range simpler {
			for _, aimed := range aimedElsewhere(candidate) {
				if !yield(aimed) {
					return
				}
			}
		}
		for _, candidate := range s.withShorterTimes(story) {
			if !yield(candidate) {
				return
			}
		}
	}
}

// withFewerFaults drops the end of the schedule, or all but one fault, or one fault.
func withFewerFaults(story Story) (stories []Story) {
	keep := func(wanted func(i int) bool) {
		kept := story
		kept.Faults = nil
		var wait time.Duration // so that the faults that stay keep their instants
		for i, f := range story.Faults {
			if wait += f.After; wanted(i) {
				f.After, wait = wait, 0
				kept.Faults = append(kept.Faults, f)
			}
		}
		if len(kept.Faults) < len(story.Faults) {
			stories = append(stories, kept)
		}
	}
	for end := range story.Faults {
		keep(func(i int) bool { return i < end })
	}
	for only := range slices.Backward(story.Faults) {
		keep(func(i int) bool { return i == only })
	}
	for dropped := range story.Faults {
		keep(func(i int) bool { return i != dropped })
	}
	return stories
}

func (s shrinker) withSimplerSetting(story Story) (stories []Story) {
	with := func(simpler bool, change func(*Story)) {
		if changed := story; simpler {
			change(&changed)
			stories = append(stories, changed)
		}
	}
	with(story.Age > 0, func(c *Story) { c.Age, c.Flaps = 0, nil })
	for i := range story.Flaps {
		with(true, func(c *Story) { c.Flaps = slices.Delete(slices.Clone(c.Flaps), i, i+1) })
	}
	for _, topology := range s.topologies {
		with(topology.size() < story.Topology.size(), func(c *Story) { c.Topology = topology })
	}
	for _, channel := range s.channels {
		with(channel.size() < story.Channel.size(), func(c *Story) { c.Channel = channel })
	}
	with(story.Seed != 0, func(c *Story) { c.Seed = 0 })
	return stories
}

// withShorterTimes tries round times below each fault's own.
func (s shrinker) withShorterTimes(story Story) (stories []Story) {
	with := func(i int, f Fault) {
		changed := story
		changed.Faults = slices.Clone(story.Faults)
		changed.Faults[i] = f
		stories = append(stories, changed)
	}
	for i, f := range story.Faults {
		for _, intervals := range []time.Duration{0, 1, 2, 3, 5, 10, 20, 30, 60} {
			round := intervals * s.interval
			if sooner := f; round < f.After {
				sooner.After = round
				with(i, sooner)
			}
			if briefer := f; 0 < round && round < f.For { // a hang For 0 has no end
				briefer.For = round
				with(i, briefer)
			}
		}
	}
	return stories
}

// aimedElsewhere returns the story with the node of its last fault exchanged, in all faults, for each other one.
func aimedElsewhere(story Story) (stories []Story) {
	if len(story.Faults) == 0 {
		return nil
	}
	targets := story.Faults[len(story.Faults)-1].nodes()
	if len(targets) == 0 {
		return nil
	}
	for _, other := range story.Topology.Nodes {
		aimed := story
		aimed.Faults = nil
		for _, f := range story.Faults {
			aimed.Faults = append(aimed.Faults, f.exchanging(targets[0], other))
		}
		stories = append(stories, aimed)
	}
	return stories
}

func (f Fault) exchanging(a, b vigil.ID) Fault {
	exchange := func(id *vigil.ID) {
		switch *id {
		case a:
			*id = b
		case b:
			*id = a
		}
	}
	exchange(&f.Node)
	exchange(&f.Other)
	f.Side = slices.Clone(f.Side)
	for i := range f.Side {
		exchange(&f.Side[i])
	}
	return f
}

// nodes returns the nodes that a fault strikes. The successor in a FaultReplace is none of them.
func (f Fault) nodes() []vigil.ID {
	ids := append([]vigil.ID{f.Node}, f.Side...)
	if f.Kind != FaultReplace {
		ids = append(ids, f.Other)
	}
	return slices.DeleteFunc(ids, func(id vigil.ID) bool { return id == "" })
}

// namesOnlyItsNodes reports whether each fault strikes a node that the story has by then.
func (s Story) namesOnlyItsNodes() bool {
	known := slices.Clone(s.Topology.Nodes)
	isStranger := func(id vigil.ID) bool { return id != "" && !slices.Contains(known, id) }
	if slices.ContainsFunc(s.Flaps, func(f Flap) bool { return isStranger(f.Node) || isStranger(f.Other) }) {
		return false
	}
	for _, f := range s.Faults {
		switch {
		case slices.ContainsFunc(f.nodes(), isStranger):
			return false
		case f.Kind == FaultReplace && !isStranger(f.Other):
			return false
		case f.Kind == FaultReplace:
			known = append(known, f.Other)
		case f.Kind == FaultScale:
			return true // which IDs it starts depends on what runs then
		}
	}
	return true
}
