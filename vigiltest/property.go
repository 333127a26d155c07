package vigiltest

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"

	"pgregory.net/rapid"
)

// T is the test that [ForStories] gives to each story. testify's assert and require take one.
type T interface {
	TB
	Errorf(format string, args ...any)
	FailNow()
}

// ForStories returns a property for one call of [rapid.Check]. It draws a story, and calls
// test with it inside [rapid.SyncTest], where [PlayService] can run.
//
// It shrinks a story that fails by itself, in some hundred runs. rapid would take many thousands,
// and often stop short: a fault matters because it strikes the leader, and dropping an earlier
// fault changes who that is. The result fails in the same place, and keeps to
// the topologies, channels and kinds of chaos.
func ForStories(chaos Chaos, test func(T, Story)) func(*rapid.T) {
	chaos = chaos.withDefaults()
	stories := Stories(chaos)
	var drawn string // the first story that failed
	var report *trial
	return func(t *rapid.T) {
		t.Helper()
		story := stories.Draw(t, "story before shrinking")
		if report == nil {
			first := try(t, test, story)
			if !first.Failed() {
				return
			}
			drawn, report = story.source(), first
			smallest := chaos.shrink(story, func(smaller Story) bool {
				outcome := try(t, test, smaller)
				failsAlike := outcome.Failed() && outcome.site == first.site
				if failsAlike {
					report = outcome
				}
				return failsAlike
			})
			report.Logf("vigiltest: shrunk to %v", smallest)
		}
		// rapid goes on to try stories of its own. They pass unplayed, so that the seed and
		// the file which it offers for reproducing the failure lead to the story that was drawn.
		if story.source() == drawn {
			t.Logf("%s", report.log.String())
			t.Fatalf("%s", report.failure)
		}
	}
}

// try plays one story in a bubble, and keeps the outcome from t.
func try(t *rapid.T, test func(T, Story), story Story) (outcome *trial) {
	outcome = &trial{name: t.Name()}
	defer func() {
		if value := recover(); value != nil { // the bubble has goroutines left
			outcome.Errorf("%v", value)
		}
	}()
	rapid.SyncTest(t, func(*rapid.T) {
		outcome.run(func() { test(outcome, story) })
		for _, cleanup := range slices.Backward(outcome.cleanups) {
			outcome.run(cleanup)
		}
	})
	return outcome
}

// trial is a T that records what happens to it.
type trial struct {
	name string

	mu       sync.Mutex
	failed   bool
	failure  string      // the first
	site     [32]uintptr // the stack of the first, which tells one failure from another
	log      strings.Builder
	cleanups []func()
}

// run calls f on a goroutine that FailNow may end, and waits for it.
func (r *trial) run(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if value := recover(); value != nil {
				r.Errorf("panic: %v\n%s", value, debug.Stack())
			}
		}()
		f()
	}()
	<-done
}

func (*trial) Helper()        {}
func (r *trial) Name() string { return r.name }

func (r *trial) Cleanup(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cleanups = append(r.cleanups, f)
}

func (r *trial) Logf(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintf(&r.log, format+"\n", args...)
}

func (r *trial) Errorf(format string, args ...any) {
	if !r.fail(fmt.Sprintf(format, args...)) {
		r.Logf(format, args...)
	}
}

// fail marks the trial as failed, and reports whether this is its first failure.
func (r *trial) fail(message string) (first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failed {
		return false
	}
	r.failed, r.failure = true, message
	runtime.Callers(0, r.site[:])
	return true
}

func (r *trial) Failed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failed
}

func (r *trial) FailNow() {
	r.fail("FailNow was called")
	runtime.Goexit()
}

func (r *trial) Fatalf(format string, args ...any) {
	r.Errorf(format, args...)
	runtime.Goexit()
}
