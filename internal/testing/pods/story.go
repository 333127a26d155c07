// Package pods draws and plays stories of a fleet under an orchestrator. Each pod has a new ID, and
// the only seed is a name that stands for all pods. The property of package cluster and the bench share it.
package pods

import (
	"fmt"
	"slices"
	"time"
)

// The bounds on a fleet's wanted size.
const (
	fewest = 3
	most   = 14
)

// Story is what happens to a fleet. Never more than a minority of it is down, and all is mended in the end.
type Story struct {
	Seed  uint64
	Size  int
	Steps []Step
}

// Has reports whether the story has a step of the given kind.
func (s Story) Has(kind Kind) bool {
	return slices.ContainsFunc(s.Steps, func(step Step) bool { return step.Kind == kind })
}

// Step is one event.
type Step struct {
	Kind     Kind
	First    int           // the first pod that it strikes, counted round the fleet from the oldest
	AtLeader bool          // it strikes the leader first instead, if that is up
	Count    int           // how many it would strike, less one; the fleet's size may allow fewer
	Gap      time.Duration // between one pod and the next
	Lasts    time.Duration // until a pod that is down is replaced, or a split heals
	Then     time.Duration // until the next step
}

// Kind says what a step does.
type Kind int

// The kinds of step.
const (
	Rollout   Kind = iota // each pod in turn is closed, and a new one starts
	Surge                 // new pods start, and then as many old ones are closed
	ScaleUp               // new pods start
	ScaleDown             // pods are closed
	Kill                  // processes are killed, and later replaced
	LoseHosts             // hosts are lost, and their pods later replaced
	Split                 // pods are cut off from the rest for a while
	kinds
)

func (k Kind) String() string {
	return [...]string{"rollout", "surge", "scale up", "scale down", "kill", "lose hosts", "split"}[k]
}

func (s Step) String() string {
	first := fmt.Sprint(s.First)
	if s.AtLeader {
		first = "the leader"
	}
	return fmt.Sprintf("%v %d from %s, %v apart, for %v; then %v", s.Kind, s.Count+1, first, s.Gap, s.Lasts, s.Then)
}

var (
	gaps      = []time.Duration{time.Second, 100 * time.Millisecond, 10 * time.Millisecond, 0}
	durations = []time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 10 * time.Second}
	pauses    = []time.Duration{8 * time.Second, 4 * time.Second, 2500 * time.Millisecond, time.Second, 100 * time.Millisecond}
)

// Draw returns a story. below gives a number from 0 to n-1, and lower numbers make a milder story.
func Draw(below func(n int) int) Story {
	pick := func(from []time.Duration) time.Duration { return from[below(len(from))] }
	s := Story{Seed: uint64(below(1 << 16)), Size: fewest + below(most-fewest+1)}
	for range 1 + below(8) {
		step := Step{
			Kind: Kind(below(int(kinds))), First: below(most), AtLeader: below(2) == 1, Count: below(most),
			Gap: pick(gaps), Lasts: pick(durations), Then: pick(pauses),
		}
		if below(2) == 1 {
			step.Then = step.Lasts // the next step comes just as this one is mended
		}
		s.Steps = append(s.Steps, step)
	}
	return s
}
