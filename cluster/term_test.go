package cluster_test

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

// spell is one call of a leader's work.
type spell struct {
	id       vigil.ID
	term     vigil.Term
	from, to time.Duration // to is 0 while it runs
	cause    error
}

// workFleet is a fleet whose nodes can call Lead. It must be made in a synctest bubble.
type workFleet struct {
	*fleet
	mu     sync.Mutex
	spells []*spell
}

// inBubble runs a test on a fleet in which n0 leads, and nobody has called Lead yet.
func inBubble(t *testing.T, size int, test func(*testing.T, *workFleet), with ...option) {
	synctest.Test(t, func(t *testing.T) {
		net := vigiltest.NewBubbleNetwork(1)
		net.GiveEvidence()
		test(t, &workFleet{fleet: startFleet(newFleet(t, net, size, with...))})
	})
}

// sleep waits on the simulated clock, or until ctx ends.
func (f *workFleet) sleep(ctx context.Context, d time.Duration) {
	woken := make(chan struct{})
	f.After(d, func() { close(woken) })
	select {
	case <-woken:
	case <-ctx.Done():
	}
}

// stopsAfter returns work that takes d to wind down, unless its term ends first.
func (f *workFleet) stopsAfter(d time.Duration) func(context.Context) {
	return func(ctx context.Context) {
		<-ctx.Done()
		f.sleep(vigil.TermOf(ctx).Context(), d)
	}
}

func untilDone(ctx context.Context) { <-ctx.Done() }

// lead has each of the nodes call Lead in turn, and records the calls of work.
func (f *workFleet) lead(work func(context.Context), nodes ...vigil.ID) {
	for _, id := range nodes {
		go f.callLead(context.Background(), id, f.Node(id), work)
		f.Run(20 * ms)
	}
}

func (f *workFleet) callLead(ctx context.Context, id vigil.ID, node vigil.Elector, work func(context.Context)) {
	_ = node.Lead(ctx, func(ctx context.Context) {
		s := &spell{id: id, term: vigil.TermOf(ctx), from: f.Now()}
		f.mu.Lock()
		f.spells = append(f.spells, s)
		f.mu.Unlock()
		work(ctx)
		f.mu.Lock()
		defer f.mu.Unlock()
		s.to, s.cause = f.Now(), context.Cause(ctx)
	})
}

func (f *workFleet) history() (all []spell) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.spells {
		all = append(all, *s)
	}
	return all
}

// requireSpells requires that the work has run on exactly these nodes, in this order.
func (f *workFleet) requireSpells(want ...vigil.ID) []spell {
	f.t.Helper()
	all := f.history()
	var got []vigil.ID
	for _, s := range all {
		got = append(got, s.id)
	}
	require.Equal(f.t, want, got)
	return all
}

// shutDown calls Shutdown on a goroutine, and returns the channel for its result.
func (f *workFleet) shutDown(ctx context.Context, id vigil.ID) <-chan error {
	result, node := make(chan error, 1), f.Node(id)
	go func() { result <- node.Shutdown(ctx) }()
	return result
}

func TestAPlannedHandOverWaitsForTheWork(t *testing.T) {
	for name, handOver := range map[string]func(*workFleet){
		"Resign":      func(f *workFleet) { f.Node("n0").Resign() },
		"SetEligible": func(f *workFleet) { f.Node("n0").SetEligible(false) },
		"Shutdown":    func(f *workFleet) { f.shutDown(context.Background(), "n0") },
		"a change of mind": func(f *workFleet) {
			f.Node("n0").SetEligible(false)
			f.Node("n0").SetEligible(true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, 3, func(t *testing.T, f *workFleet) {
				f.lead(f.stopsAfter(10*second), ids(0, 3)...)
				handOver(f)
				f.Run(5 * second)
				f.lead(untilDone, "n0") // no further work starts in a term that is being handed over
				first := f.requireSpells("n0")[0]
				assert.True(t, first.term.Valid())
				assert.NoError(t, first.term.Context().Err())
				assert.Equal(t, vigil.ID("n0"), f.Node("n1").Leader())

				f.Run(5*second + 100*ms)
				s := f.requireSpells("n0", "n1")
				assert.Equal(t, vigil.ErrHandover, s[0].cause)
				assert.Greater(t, s[1].from, s[0].to)
				assert.Greater(t, s[1].term.Token(), s[0].term.Token())
				assert.False(t, s[0].term.Valid())
			})
		})
	}
}

func TestAHandOverWaitsNoLongerThanDrain(t *testing.T) {
	for drain, want := range map[time.Duration]time.Duration{0: 15 * second, 3 * second: 3 * second, -1: 0} {
		inBubble(t, 3, func(t *testing.T, f *workFleet) {
			f.lead(f.stopsAfter(time.Hour), ids(0, 3)...)
			began := f.Now()
			f.Node("n0").Resign()
			f.Run(20 * second)
			s := f.requireSpells("n0", "n1")
			assert.Equal(t, want, s[0].to-began)
			assert.Equal(t, vigil.ErrDeposed, context.Cause(s[0].term.Context()))
		}, func(_ *vigil.Config, o *cluster.Options) { o.Drain = drain })
	}
}

func TestADeadlockedLeaderIsWaitedForOnlyATimeout(t *testing.T) {
	health := make(map[vigil.ID]*vigil.Health)
	inBubble(t, 3, func(_ *testing.T, f *workFleet) {
		f.lead(f.stopsAfter(time.Hour), ids(0, 3)...)
		health["n0"].Set("loop", errBroken)
		f.Run(timeout - ms)
		f.requireSpells("n0")
		f.Run(100 * ms)
		f.requireSpells("n0", "n1")
	}, withHealth(health))
}

func TestResignWithNoSuccessorCancelsNothing(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, "n0", "n0") // the others would run no work
		f.Node("n0").Resign()
		f.Run(minute)
		s := f.requireSpells("n0", "n0")
		assert.Zero(t, s[0].to)
		assert.Equal(t, s[0].term.Token(), s[1].term.Token(), "calls within one term share its token")
	})
}

func TestCloseDeposesTheWorkAndWaitsForNothing(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, ids(0, 3)...)
		f.Stop("n0")
		f.Run(100 * ms)
		assert.Equal(t, vigil.ErrDeposed, f.requireSpells("n0", "n1")[0].cause)
	})
}

func TestShutdownKeepsToItsContext(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(f.stopsAfter(time.Hour), ids(0, 3)...)
		ctx, cancel := context.WithCancel(t.Context())
		result := f.shutDown(ctx, "n0")
		f.Run(second)
		f.Node("n0").SetEligible(true) // too late
		cancel()
		f.Run(100 * ms)
		err := <-result
		assert.ErrorIs(t, err, context.Canceled)
		assert.ErrorContains(t, err, "the leader's work has not returned")
		f.requireSpells("n0", "n1")
		assert.Equal(t, vigil.Left, f.Node("n1").Status("n0"))
		assert.NoError(t, f.Node("n0").Shutdown(t.Context()), "it is closed already")
	})
}

func TestAFleetThatIsReplacedAtOnceByShutdownGetsALeader(t *testing.T) {
	eachSeed(t, 5, func(t *testing.T, seed uint64) {
		synctest.Test(t, func(t *testing.T) {
			net := vigiltest.NewBubbleNetwork(seed)
			net.GiveEvidence()
			net.Publish("pods", 0)
			f := &workFleet{fleet: startFleet(newFleet(t, net, 10, withSeeds("pods")))}
			var results []<-chan error
			f.each(ids(0, 10), 2*ms, func(id vigil.ID) {
				results = append(results, f.shutDown(t.Context(), id))
				f.Start(id + "-new")
			})
			f.Run(2 * timeout)
			for _, result := range results {
				require.NoError(t, <-result)
			}
			f.each(ids(0, 10), 0, f.Stop)
			f.requireLastingLeader(5 * timeout)
		})
	})
}

func TestAPausedLeaderIsInvalidBeforeItsSuccessorStarts(t *testing.T) {
	for _, evidence := range []bool{false, true} {
		for phase := time.Duration(0); phase < second; phase += 130 * ms {
			synctest.Test(t, func(t *testing.T) {
				net := vigiltest.NewBubbleNetwork(uint64(phase))
				if evidence {
					net.GiveEvidence()
				}
				f := &workFleet{fleet: startFleet(newFleet(t, net, 3))}
				f.lead(untilDone, ids(0, 3)...)
				f.Run(phase)
				old := f.history()[0].term
				f.Freeze("n0", 1200*ms+3*phase)
				_, overlapped := f.RunUntil(10*second, func() bool {
					return len(f.history()) > 1 && (old.Valid() || f.Node("n0").Leader() == "n0") && f.history()[1].id != "n0"
				})
				assert.False(t, overlapped, "paused at %v", phase)
			})
		}
	}
}

func TestAfterAShortPauseTheTermIsValidAgainOnceAQuorumHasAnswered(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, ids(0, 3)...)
		term := f.history()[0].term
		_, lapsed := f.RunUntil(10*second, func() bool { return !term.Valid() })
		require.False(t, lapsed)

		f.SetChannel(vigiltest.Channel{Delay: 50 * ms})
		f.Freeze("n0", second)
		f.Run(second + 50*ms)
		assert.False(t, term.Valid(), "it has woken, and has asked")
		assert.Empty(t, f.Node("n0").Leader())
		f.Run(300 * ms)
		assert.True(t, term.Valid())
		f.requireSpells("n0")
	})
}

func TestWorkThatReturnsBecauseItsTermWasInvalidIsCalledAgain(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(func(ctx context.Context) {
			for ctx.Err() == nil && vigil.TermOf(ctx).Valid() {
				f.sleep(ctx, 100*ms)
			}
		}, ids(0, 3)...)
		f.Freeze("n0", 1100*ms)
		f.Run(5 * second)
		s := f.requireSpells("n0", "n0")
		assert.NoError(t, s[0].cause, "it returned by itself")
		assert.Greater(t, s[1].term.Token(), s[0].term.Token())
		assert.True(t, s[1].term.Valid())
	})
}

func TestALeaderThatResumesBeginsANewTerm(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, ids(0, 3)...)
		f.Partition(ids(0, 1), ids(1, 2))
		f.Run(10 * second)
		healedAt := f.Host("n0").Now()
		f.Node("n1").SetEligible(false)
		f.Node("n2").SetEligible(false)
		f.Heal()
		f.Run(20 * second)
		s := f.requireSpells("n0", "n0")
		assert.Equal(t, vigil.ErrDeposed, s[0].cause)
		assert.GreaterOrEqual(t, s[1].term.Token(), healedAt.UnixMilli())
	})
}

func TestTheLeadGoesToANodeThatWaitsInLead(t *testing.T) {
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		events := 0
		f.Node("n1").Subscribe(func(vigil.Event) { events++ })
		f.Run(ms)
		events = 0
		assert.True(t, f.Node("n1").Idle("n0"))

		ctx, cancel := context.WithCancel(t.Context())
		go f.callLead(ctx, "n2", f.Node("n2"), untilDone)
		f.Run(100 * ms)
		f.requireSpells("n2")
		assert.False(t, f.Node("n1").Idle("n2"))
		assert.False(t, f.Node("n1").Idle("n0"))
		assert.Zero(t, events)

		f.lead(untilDone, "n1")
		cancel()
		f.Run(timeout - 100*ms)
		f.requireSpells("n2") // it might be about to call Lead again
		f.Run(200 * ms)
		f.requireSpells("n2", "n1")
	})
}

func TestALeaderWhoseWorkReturnsStillLeadsAndSaysSo(t *testing.T) {
	var log bytes.Buffer
	inBubble(t, 3, func(t *testing.T, f *workFleet) {
		f.lead(func(context.Context) {}, ids(0, 3)...)
		f.Run(minute)
		f.requireSpells("n0")
		assert.True(t, f.Node("n2").Idle("n0"))
		assert.Contains(t, log.String(), "its work has returned")
	}, func(cfg *vigil.Config, _ *cluster.Options) {
		if cfg.ID == "n0" {
			cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
		}
	})
}

func TestNodesThatKeepResigningArePassedOver(t *testing.T) {
	inBubble(t, 5, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, ids(0, 5)...)
		for range 5 * minute / second {
			if leaders := f.leaders(); len(leaders) == 1 && slices.Contains(ids(0, 2), leaders[0]) {
				f.Node(leaders[0]).Resign()
			}
			f.Run(second)
		}
		assert.Equal(t, ids(0, 3), f.began)
	})
}
