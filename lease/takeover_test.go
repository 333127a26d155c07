package lease_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
)

func TestAProvenExitIsTakenOverAtOnceInAFewCalls(t *testing.T) {
	for _, shards := range []int{1, 1024} {
		inFleet(t, func(f *fleet) {
			all := f.startSharing(16, shards, "s")
			terms := f.termsBegun()
			calls := make([]int, len(all))
			for i, p := range all {
				calls[i] = p.store.Load().Calls
			}
			all[0].die()
			f.tell(all[0].proof())
			f.pass(0)

			assert.Equal(f, shards, f.held("s"))
			assert.Equal(f, max(shards/16, 1), f.termsBegun()-terms)
			assert.Len(f, f.keys("session/"), 15)
			for i, p := range all[1:] {
				assert.LessOrEqual(f, p.store.Load().Calls-calls[i+1], 10, "client-go allows a burst of ten")
			}
		})
	}
}

func TestATakeoverOfSeveralNamesFitsIntoOneBurstOfCalls(t *testing.T) {
	inFleet(t, func(f *fleet) {
		names := strings.Fields("a b c d e f g h")
		holder := f.startSharing(1, 1, names...)[0]
		var allowance atomic.Int32
		allowance.Store(math.MaxInt32)
		p := f.startWith("p", lease.Options{}, guardedBy(func(ctx context.Context, _ string) error {
			if allowance.Add(-1) < 0 {
				<-ctx.Done()
			}
			return ctx.Err()
		}))
		for _, name := range names {
			p.share(name, 1)
		}
		allowance.Store(10)
		holder.die()
		f.tell(holder.proof())
		f.pass(0)
		assert.Equal(f, 2*len(names), f.termsBegun())
	})
}

func TestAProofIsNotMissedOnAQuickRestart(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(2, 1, "job")
		all[0].die()
		all[1].store.SetFault(leasetest.Down) // so that the View has moved on before it can act
		f.tell(all[0].proof())
		f.pass(0)
		f.start(all[0].id)
		all[1].store.SetFault(leasetest.Healthy)
		f.awaitHeld(poll, "job", 1)
	})
}

func TestNothingButAProofOfThatInstanceTakesALease(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(2, 1, "job")
		holder := all[0]
		otherEpoch, otherID := holder.proof(), holder.proof()
		otherEpoch.Epoch += 100
		otherID.ID = "stranger"
		for _, verdict := range []vigil.Member{
			holder.as(vigil.Suspected, vigil.ReasonSilent), holder.as(vigil.Suspected, vigil.ReasonExited),
			holder.as(vigil.Left, vigil.ReasonNone), holder.as(vigil.Trusted, vigil.ReasonPaused), otherEpoch, otherID,
		} {
			all[1].detector.Set(verdict)
			f.pass(3 * ttl)
			assert.Equal(f, 1, f.termsBegun(), "after %+v", verdict)
		}
	})
}

func TestAProofThatIsWithdrawnIsForgotten(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.startSharing(1, 1, "job")[0]
		b := f.start("b")
		b.detector.Set(a.proof())
		f.pass(0)
		b.detector.Set(a.as(vigil.Trusted, vigil.ReasonNone))
		f.pass(0)
		b.share("job", 1)
		f.pass(ttl)
		assert.Equal(f, 1, f.termsBegun())
	})
}

func TestLostHostsAreReplacedWithinTheTTLAndThreeSeconds(t *testing.T) {
	for _, c := range []struct {
		lost      int
		suspected bool
	}{{1, false}, {1, true}, {7, true}} {
		for offset := time.Duration(0); offset < ttl/4; offset += 600 * time.Millisecond {
			inFleet(t, func(f *fleet) {
				all := f.startSharing(10, 40, "s")
				f.pass(offset)
				for _, p := range all[:c.lost] {
					p.die()
				}
				f.pass(2 * time.Second)
				for _, p := range all[:c.lost] {
					if c.suspected {
						f.tell(p.as(vigil.Suspected, vigil.ReasonSilent))
					}
				}
				f.awaitHeld(ttl+time.Second, "s", 40)
			})
		}
	}
}

func TestALoneSurvivorTakesEverythingWithoutItsDetector(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(20, 40, "x", "y")
		require.NoError(f, all[0].detector.Close())
		for _, p := range all[1:] {
			p.die()
		}
		f.awaitHeld(2*ttl, "x", 40)
		f.awaitHeld(poll, "y", 40)
		assert.Len(f, f.keys("session/"), 1)
	})
}

func TestEachNameIsWatchedByItsOwnCallers(t *testing.T) {
	inFleet(t, func(f *fleet) {
		names := []string{"x", "y", "z"}
		for _, name := range names {
			f.start(vigil.ID(name)).share(name, 1)
		}
		holders := f.live()
		f.startSharing(1, 1, names...)
		for _, p := range holders {
			p.die()
		}
		f.until(2*ttl, "all are taken", func() bool { return f.held("x")+f.held("y")+f.held("z") == 3 })
	})
}

func TestOthersWaitForTheHoldersOwnTTL(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.startWith("a", lease.Options{TTL: time.Minute}, nil)
		a.share("job", 1)
		f.startWith("b", lease.Options{TTL: time.Second}, nil).share("job", 1)
		a.store.SetFault(leasetest.Down)
		f.pass(50 * time.Second)
		assert.Equal(f, map[vigil.ID]int{"a": 1}, f.shares("job"))
		f.pass(11 * time.Second)
		assert.Equal(f, map[vigil.ID]int{"b": 1}, f.shares("job"))
	})
}

func TestShardsAreNotGivenToACallerThatIsProbablyDead(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(3, 12, "s")
		all[0].die()
		all[1].die()
		f.tell(all[0].as(vigil.Suspected, vigil.ReasonSilent))
		f.tell(all[1].proof())
		f.pass(0)
		assert.Equal(f, map[vigil.ID]int{"p2": 8}, f.shares("s"))
	})
}

func TestSharesEvenOutAcrossASplitOfTheDetectors(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.startSharing(1, 8, "s")[0]
		b := f.start("b")
		a.detector.Set(b.as(vigil.Suspected, vigil.ReasonSilent))
		b.detector.Set(a.as(vigil.Suspected, vigil.ReasonSilent))
		b.share("s", 8)
		f.pass(2 * ttl)
		assert.Equal(f, []int{4, 4}, f.sortedShares("s"))
	})
}

func TestAHolderThatIsCutOffIsDeposedBeforeAnotherBegins(t *testing.T) {
	for _, fault := range []leasetest.Fault{leasetest.Down, leasetest.Hung, leasetest.ReadOnly, leasetest.LateWrites} {
		inFleet(t, func(f *fleet) {
			all := f.startSharing(2, 1, "job")
			first := f.spell("job", 0)
			all[0].store.SetFault(fault)
			f.pass(ttl + 3*time.Second)
			assert.ErrorIs(f, context.Cause(first.ctx), vigil.ErrDeposed)
			assert.Equal(f, map[vigil.ID]int{"p1": 1}, f.shares("job"))
			assert.Equal(f, []string{"lease_store_fails"}, all[0].problems())

			f.store.ApplyLateWrites()
			all[0].store.SetFault(leasetest.Healthy)
			f.pass(3 * ttl)
			assert.False(f, first.term.Valid())
			assert.Equal(f, 2, f.termsBegun())
			assert.Empty(f, all[0].problems())
			assert.Len(f, f.keys("session/"), 2, "sessions that were created late are cleared away")
		})
	}
}

func TestAQuietFleetsLoadGrowsOnlyWithItsSize(t *testing.T) {
	const window = 100 * time.Second
	perProcess := map[int]leasetest.Load{}
	for _, size := range []int{10, 100} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			if size > 10 && testing.Short() {
				t.Skip("slow")
			}
			inFleet(t, func(f *fleet) {
				all := f.startSharing(size, 16, "x", "y")
				before, calls := f.store.Load(), make([]int, size)
				for i, p := range all {
					calls[i] = p.store.Load().Calls
				}
				f.pass(window)
				for i, p := range all {
					assert.LessOrEqual(f, p.store.Load().Calls-calls[i], 2*int(window.Seconds()))
				}
				after := f.store.Load()
				perProcess[size] = leasetest.Load{
					Calls: (after.Calls - before.Calls) / size, Writes: (after.Writes - before.Writes) / size,
					Records: (after.Records - before.Records) / size, Bytes: (after.Bytes - before.Bytes) / size,
				}
				f.Logf("each process, in %v: %+v", window, perProcess[size])
			})
		})
	}
	assert.LessOrEqual(t, perProcess[100].Records, perProcess[10].Records)
	assert.LessOrEqual(t, perProcess[100].Bytes, perProcess[10].Bytes)
}
