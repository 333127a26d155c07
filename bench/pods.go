package main

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/vigil-fd/vigil"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/pods"
)

// podStories plays the stories of package pods that are drawn from the seeds 0 to Stories-1.
type podStories struct{ Stories int }

// podOutcomes counts how the stories ended.
type podOutcomes struct {
	One, None, Several int // leaders
	Explained          int // of those with none: every pod names the missing voters and the ways out
	NoneWithoutLoss    int // of those with none: no host was lost
}

func (j podStories) String() string { return fmt.Sprintf("%d stories of pods", j.Stories) }
func (podStories) world() world     { return simulated }

func (j podStories) run() (o podOutcomes, err error) {
	for seed := range uint64(j.Stories) {
		story := pods.Draw(rand.New(rand.NewPCG(seed, 0)).IntN)
		var t storyTB
		f := pods.Play(&t, story, func(cfg vigil.Config, opts *vigilcluster.Options) (pods.Node, error) {
			return vigilcluster.Start(cfg, opts)
		})
		o.add(story, f)
		if err := t.finish(); err != nil {
			return o, fmt.Errorf("story %d: %w", seed, err)
		}
	}
	return o, nil
}

func (o *podOutcomes) add(story pods.Story, f *pods.Fleet) {
	switch len(f.Leaders()) {
	case 0:
		o.None++
		var unexplained error
		for _, id := range f.Running() {
			unexplained = errors.Join(unexplained, f.ExplainsItself(id))
		}
		if unexplained == nil {
			o.Explained++
		}
		if !story.Has(pods.LoseHosts) {
			o.NoneWithoutLoss++
		}
	case 1:
		o.One++
	default:
		o.Several++
	}
}

// storyTB stands in for the test that vigiltest expects.
type storyTB struct {
	err      error
	cleanups []func()
}

func (*storyTB) Helper()             {}
func (*storyTB) Logf(string, ...any) {}
func (t *storyTB) Cleanup(f func())  { t.cleanups = append(t.cleanups, f) }

func (t *storyTB) Fatalf(format string, args ...any) {
	t.err = errors.Join(t.err, fmt.Errorf(format, args...))
}

func (t *storyTB) finish() error {
	for _, f := range t.cleanups {
		f()
	}
	return t.err
}

func reportPods(r *report) {
	o, ok := measure(r, r.podStories)
	if !ok {
		return
	}
	share := func(n int) string {
		return fmt.Sprintf("%s (%.2f%%)", count(n), 100*float64(n)/float64(r.podStories.Stories))
	}
	r.table(table{
		{fmt.Sprintf("of %s stories, end with", count(r.podStories.Stories)), "stories"},
		{"one leader", share(o.One)},
		{"several leaders", share(o.Several)},
		{"no leader", share(o.None)},
		{"no leader, and every pod names the missing voters and the ways out", share(o.Explained)},
		{"no leader, although no host was lost", share(o.NoneWithoutLoss)},
	})
}
