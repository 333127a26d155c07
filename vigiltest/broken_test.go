package vigiltest_test

import (
	"errors"
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

// failureCatcher takes the failure that rapid reports, and passes on its log.
type failureCatcher struct {
	*testing.T
	failure string
}

func (c *failureCatcher) Failed() bool { return c.failure != "" }
func (*failureCatcher) FailNow()       {}

func (c *failureCatcher) Errorf(format string, args ...any) {
	c.failure = fmt.Sprintf(format, args...)
}

// smallStories keeps shrinking quick enough for every run of the tests.
func smallStories() *rapid.Generator[vigiltest.Story] {
	return vigiltest.Stories(vigiltest.Chaos{Topologies: vigiltest.Topologies(2, 4), MaxFaults: 4})
}

// findFailure demands that rapid finds a story on which prop fails. It returns
// that story, shrunk, and the failure. go test -v shows what a user would see.
func findFailure(t *testing.T, prop func(*rapid.T, vigiltest.Story)) (story vigiltest.Story, failure string) {
	t.Helper()
	for name, value := range map[string]string{
		"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true", "rapid.failfile": "",
		"rapid.shrinktime": "1h", // so that the outcome does not depend on the machine's speed
	} {
		setting := flag.Lookup(name).Value
		defer func(was string) { require.NoError(t, setting.Set(was)) }(setting.String())
		require.NoError(t, setting.Set(value))
	}
	catcher, runs := &failureCatcher{T: t}, 0
	rapid.Check(catcher, func(t *rapid.T) {
		story = smallStories().Draw(t, "story") // the last run is of the smallest
		runs++
		prop(t, story)
	})
	t.Logf("found and shrunk in %d runs", runs)
	require.Contains(t, catcher.failure, "[rapid] failed after")
	return story, catcher.failure
}

func settles[D vigil.Detector](within time.Duration, start func(vigil.Config) (D, error)) func(*rapid.T, vigiltest.Story) {
	return func(t *rapid.T, story vigiltest.Story) {
		vigiltest.Play(t, story, start).Settle(within, 20*time.Second)
	}
}

// tampered is ttl, but for the events that ignore picks.
type tampered struct {
	*vigiltest.Fake
	inner vigil.Detector
}

func (d tampered) Close() error { return errors.Join(d.inner.Close(), d.Fake.Close()) }

func ignoring(ignore func(shown vigil.Member, e vigil.Event) bool) func(vigil.Config) (tampered, error) {
	return func(cfg vigil.Config) (tampered, error) {
		inner, err := startTTL(cfg)
		if err != nil {
			return tampered{}, err
		}
		d := tampered{vigiltest.NewFake(cfg.ID, cfg.Clock), inner}
		inner.Subscribe(func(e vigil.Event) {
			if shown, _ := d.View().Member(e.ID); !ignore(shown, e) {
				d.Set(e.Member)
			}
		})
		return d, nil
	}
}

func TestTheChecksPassASoundDetector(t *testing.T) {
	untouched := settles(10*time.Minute, ignoring(func(vigil.Member, vigil.Event) bool { return false }))
	proptest.Check(t, 10, func(t *rapid.T) { untouched(t, smallStories().Draw(t, "story")) })
}

func TestTheChecksCatchATimeoutThatNeverGrows(t *testing.T) {
	story, failure := findFailure(t, settles(30*time.Second, func(cfg vigil.Config) (*ttl.Detector, error) {
		return ttl.Start(cfg, &ttl.Options{MaxTimeout: 2 * time.Second})
	}))
	assert.Contains(t, failure, "is connected to")
	assert.Len(t, story.Topology.Nodes, 2)
	vigiltest.Play(t, story, startTTL).Settle(30*time.Second, 20*time.Second)
}

func TestTheChecksCatchADetectorThatNeverSuspectsAFarNode(t *testing.T) {
	// The search must not stop at a sound detector that is still learning a slow channel.
	story, failure := findFailure(t, settles(2*time.Minute, ignoring(func(shown vigil.Member, e vigil.Event) bool {
		return shown.Hops > 1 && e.Status != vigil.Trusted
	})))
	assert.Contains(t, failure, "which is down or cut off")
	assert.Len(t, story.Topology.Nodes, 3)
	assert.Len(t, story.Faults, 1)
	vigiltest.Play(t, story, startTTL).Settle(30*time.Second, 20*time.Second)
}

func TestTheChecksCatchADetectorThatNeverForgives(t *testing.T) {
	story, failure := findFailure(t, settles(30*time.Second, ignoring(func(shown vigil.Member, _ vigil.Event) bool {
		return shown.Status == vigil.Suspected
	})))
	assert.Contains(t, failure, "but holds it suspected")
	assert.Len(t, story.Topology.Nodes, 2)
	vigiltest.Play(t, story, startTTL).Settle(30*time.Second, 20*time.Second)
}
