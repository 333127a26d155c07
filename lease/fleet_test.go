package lease_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	ttl  = 10 * time.Second // the default
	poll = time.Second
)

var seed = flag.Uint64("lease.seed", 1, "decides the sessions' names, and so who watches whom")

// fleet runs Managers in virtual time, with detectors whose verdicts the test sets. Each time
// that a term begins, it checks that the shard's last term is invalid and had a lower token.
type fleet struct {
	*testing.T
	store     *leasetest.Store
	processes []*process

	mu         sync.Mutex
	last       map[shard]*spell
	terms      int
	mayOverlap bool // the store has lost data
}

type shard struct {
	name  string
	index int
}

// spell is one call of the work.
type spell struct {
	by   *process
	term vigil.Term
	ctx  context.Context
}

type process struct {
	*lease.Manager
	fleet    *fleet
	id       vigil.ID
	epoch    uint64
	detector *vigiltest.Fake
	store    *leasetest.Store
	dead     bool // guarded by fleet.mu
}

func inFleet(t *testing.T, test func(f *fleet)) {
	synctest.Test(t, func(t *testing.T) {
		test(&fleet{T: t, store: leasetest.NewStore(), last: map[shard]*spell{}})
	})
}

// pass lets virtual time pass.
func (f *fleet) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// until lets time pass until done, which must be within limit.
func (f *fleet) until(limit time.Duration, what string, done func() bool) {
	f.Helper()
	start := time.Now()
	for synctest.Wait(); !done(); f.pass(50 * time.Millisecond) {
		require.Less(f, time.Since(start), limit, what)
	}
}

func (f *fleet) start(id vigil.ID) *process { return f.startWith(id, lease.Options{}, nil) }

// startWith starts a process, whose store may be wrapped. It and the live processes trust each other.
func (f *fleet) startWith(id vigil.ID, opts lease.Options, wrap func(*leasetest.Store) lease.Store) *process {
	p := &process{fleet: f, id: id, epoch: uint64(len(f.processes) + 1), detector: vigiltest.NewFake(id, nil), store: f.store.Client()}
	f.processes = append(f.processes, p)
	for _, other := range f.live() {
		p.detector.Set(other.as(vigil.Trusted, vigil.ReasonNone))
		other.detector.Set(p.as(vigil.Trusted, vigil.ReasonNone))
	}
	var store lease.Store = p.store
	if wrap != nil {
		store = wrap(p.store)
	}
	var err error
	p.Manager, err = lease.Start(p.detector, store, &opts)
	require.NoError(f, err)
	p.Seed(rand.NewPCG(*seed, p.epoch))
	f.Cleanup(func() {
		_ = p.Close() // it fails if the test has left the store down
		assert.NoError(f, p.detector.Close())
	})
	return p
}

// startSharing starts n processes that share the names, a little apart, and lets them settle.
func (f *fleet) startSharing(n, shards int, names ...string) []*process {
	for range n {
		p := f.start(vigil.ID(fmt.Sprint("p", len(f.processes))))
		for _, name := range names {
			p.share(name, shards)
		}
		f.pass(37 * time.Millisecond)
	}
	f.pass(2 * ttl)
	return slices.Clone(f.processes[len(f.processes)-n:])
}

func (f *fleet) live() []*process {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(f.processes), func(p *process) bool { return p.dead })
}

// tell gives every live process's detector a verdict.
func (f *fleet) tell(m vigil.Member) {
	for _, p := range f.live() {
		p.detector.Set(m)
	}
}

func (p *process) as(status vigil.Status, reason vigil.Reason) vigil.Member {
	return vigil.Member{ID: p.id, Epoch: p.epoch, Status: status, Reason: reason}
}

func (p *process) proof() vigil.Member {
	m := p.as(vigil.Suspected, vigil.ReasonExited)
	m.Proven = true
	return m
}

// die ends a process as far as the others can tell: it reaches the store no more, and its terms do not count.
func (p *process) die() {
	p.store.SetFault(leasetest.Down)
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	p.dead = true
}

// share calls Share with work that runs until its context ends. stop ends the call, and returns its error.
func (p *process) share(name string, shards int) (stop func() error) {
	return p.shareWith(name, shards, func(ctx context.Context, _ int) { <-ctx.Done() })
}

func (p *process) shareWith(name string, shards int, work func(context.Context, int)) (stop func() error) {
	ctx, cancel := context.WithCancel(p.fleet.Context())
	result := make(chan error, 1)
	go func() {
		result <- p.Share(ctx, name, shards, func(ctx context.Context, index int) {
			p.fleet.began(shard{name, index}, &spell{p, vigil.TermOf(ctx), ctx})
			work(ctx, index)
		})
	}()
	synctest.Wait()
	return func() error {
		cancel()
		return <-result
	}
}

func (f *fleet) began(s shard, next *spell) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if last := f.last[s]; last != nil {
		assert.Greater(f, next.term.Token(), last.term.Token(), "the token of %v", s)
		assert.False(f, last.term.Valid() && !last.by.dead && !f.mayOverlap, "%s began %v while %s held it", next.by.id, s, last.by.id)
	}
	f.last[s] = next
	f.terms++
}

func (f *fleet) spell(name string, index int) *spell {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.last[shard{name, index}]
}

func (f *fleet) termsBegun() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.terms
}

// shares counts the valid terms of a name, by live process.
func (f *fleet) shares(name string) map[vigil.ID]int {
	f.mu.Lock()
	defer f.mu.Unlock()
	counts := map[vigil.ID]int{}
	for s, last := range f.last {
		if s.name == name && last.term.Valid() && !last.by.dead {
			counts[last.by.id]++
		}
	}
	return counts
}

func (f *fleet) sortedShares(name string) []int { return slices.Sorted(maps.Values(f.shares(name))) }

func (f *fleet) held(name string) (n int) {
	for _, count := range f.shares(name) {
		n += count
	}
	return n
}

func (f *fleet) awaitHeld(limit time.Duration, name string, shards int) {
	f.Helper()
	f.until(limit, "all of "+name+" is held", func() bool { return f.held(name) == shards })
}

func (p *process) problems() (kinds []string) {
	for _, problem := range p.Stats().Problems {
		kinds = append(kinds, problem.Kind)
	}
	return slices.Compact(kinds)
}

func (f *fleet) keys(prefix string) (keys []string) {
	records, err := f.store.List(f.Context(), prefix)
	require.NoError(f, err)
	for _, r := range records {
		keys = append(keys, r.Key)
	}
	return keys
}

// edit changes a record as an operator would. A nil value deletes it.
func (f *fleet) edit(key string, change func(old []byte) []byte) {
	r, err := f.store.Get(f.Context(), key)
	require.NoError(f, err)
	r.Value = change(r.Value)
	_, err = f.store.Swap(f.Context(), r)
	require.NoError(f, err)
}
