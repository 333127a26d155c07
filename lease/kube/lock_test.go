package kube_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease/kube"
	"github.com/vigil-fd/vigil/vigiltest"
)

// candidate is client-go's elector.
type candidate struct {
	resourcelock.Interface // under kube.Lock, to count the elector's attempts
	ns                     namespace
	detector               *vigiltest.Fake // nil if it runs on a real one
	attempts               atomic.Int32
	leads                  atomic.Bool
	// kill stops the elector, which leaves the lease as it is.
	kill func()
}

func (c *candidate) Get(ctx context.Context) (*resourcelock.LeaderElectionRecord, []byte, error) {
	c.attempts.Add(1)
	return c.Interface.Get(ctx)
}

// newCandidate returns one whose detector the test controls.
func newCandidate(ns namespace, id vigil.ID) *candidate {
	detector := vigiltest.NewFake(id, nil)
	ns.Cleanup(func() { assert.NoError(ns, detector.Close()) })
	c := newCandidateOn(ns, detector)
	c.detector = detector
	return c
}

func newCandidateOn(ns namespace, d vigil.Detector) *candidate {
	c := &candidate{ns: ns}
	c.Interface = &resourcelock.LeaseLock{
		LeaseMeta:  metav1.ObjectMeta{Namespace: ns.name, Name: "controller"},
		Client:     ns.client(),
		LockConfig: resourcelock.ResourceLockConfig{Identity: kube.Identity(d)},
	}
	return c
}

// electorConfig has a lease of an hour, so that only a proof can explain a takeover.
func electorConfig(lock resourcelock.Interface, onLeading func()) leaderelection.LeaderElectionConfig {
	return leaderelection.LeaderElectionConfig{
		Lock: lock, LeaseDuration: time.Hour, RenewDeadline: time.Hour / 2, RetryPeriod: 20 * time.Millisecond,
		Callbacks: leaderelection.LeaderCallbacks{OnStartedLeading: func(context.Context) { onLeading() }, OnStoppedLeading: func() {}},
	}
}

func (c *candidate) run(lock resourcelock.Interface) {
	elector, err := leaderelection.NewLeaderElector(electorConfig(lock, func() { c.leads.Store(true) }))
	require.NoError(c.ns, err)
	ctx, cancel := context.WithCancel(c.ns.Context())
	var running sync.WaitGroup
	running.Go(func() { elector.Run(ctx) })
	c.kill = func() {
		cancel()
		running.Wait()
	}
	c.ns.Cleanup(c.kill)
}

func (c *candidate) tell(news ...vigil.Member) {
	for _, m := range news {
		c.detector.Set(m)
		c.detector.Flush()
	}
}

func (c *candidate) awaitAttempts() {
	enough := c.attempts.Load() + 3
	require.Eventually(c.ns, func() bool { return c.attempts.Load() >= enough || c.leads.Load() }, patience, poll)
}

// deadLeader leaves the lease held by a process that has gone, and returns it as trusted and as proven dead.
func deadLeader(ns namespace) (trusted, proven vigil.Member) {
	const id = "leader \xff" // a Lease could not hold this as it is
	leader := newCandidate(ns, id)
	leader.run(leader)
	require.Eventually(ns, leader.leads.Load, patience, poll)
	leader.kill()
	trusted, _ = leader.detector.View().Member(id)
	return trusted, vigil.Member{ID: id, Epoch: trusted.Epoch, Status: vigil.Suspected, Reason: vigil.ReasonExited, Proven: true}
}

func takesOverOnlyOnProof(ns namespace) {
	trusted, proven := deadLeader(ns)
	silent := vigil.Member{ID: trusted.ID, Epoch: trusted.Epoch, Status: vigil.Suspected, Reason: vigil.ReasonSilent}
	left := vigil.Member{ID: trusted.ID, Epoch: trusted.Epoch, Status: vigil.Left}
	unproven, otherEpoch, otherID := proven, proven, proven
	unproven.Proven, otherEpoch.Epoch, otherID.ID = false, proven.Epoch+1, "other"

	for name, news := range map[string][]vigil.Member{
		"it is trusted":                     {trusted},
		"it is silent":                      {trusted, silent},
		"it has left":                       {trusted, left},
		"its exit is not proven":            {trusted, unproven},
		"another run of it has exited":      {otherEpoch},
		"another node has exited":           {otherID},
		"it is heard after a proof":         {trusted, proven, trusted},
		"it is merely silent after a proof": {trusted, proven, silent},
	} {
		c := newCandidate(ns, "candidate")
		lock := kube.Lock(c, c.detector)
		c.tell(news...)
		c.run(lock)
		c.awaitAttempts()
		require.False(ns, c.leads.Load(), "the lease was taken although %s", name)
		c.kill()
	}

	c := newCandidate(ns, "candidate")
	c.run(kube.Lock(c, c.detector))
	c.tell(trusted)
	c.awaitAttempts()
	c.tell(proven)
	require.Eventually(ns, c.leads.Load, patience, poll)
	assert.Equal(ns, kube.Identity(c.detector), *ns.onlyLease().Spec.HolderIdentity)
}

func takesOverAfterRestart(ns namespace) {
	trusted, proven := deadLeader(ns)
	successor := trusted
	successor.Epoch++
	c := newCandidate(ns, "candidate")
	lock := kube.Lock(c, c.detector)
	c.tell(trusted, proven, successor)
	c.run(lock)
	require.Eventually(ns, c.leads.Load, patience, poll)
}

func oneElectorTakesOver(ns namespace) {
	_, proven := deadLeader(ns)
	var all []*candidate
	for _, id := range []vigil.ID{"a", "b", "c", "d"} {
		c := newCandidate(ns, id)
		c.run(kube.Lock(c, c.detector))
		all = append(all, c)
	}
	for _, c := range all {
		c.tell(proven)
	}
	leaders := func() (n int) {
		for _, c := range all {
			if c.leads.Load() {
				n++
			}
		}
		return n
	}
	require.Eventually(ns, func() bool { return leaders() > 0 }, patience, poll)
	for _, c := range all {
		c.awaitAttempts()
	}
	assert.Equal(ns, 1, leaders())
}

// Released processes write this form into the Lease.
func TestAnIdentityNamesTheInstance(t *testing.T) {
	d := vigiltest.NewFake("web/1", nil)
	d.Set(vigil.Member{ID: "web/1", Status: vigil.Trusted, Epoch: 0xabc})
	assert.Equal(t, "web%2F1_0000000000000abc", kube.Identity(d))
	require.NoError(t, d.Close())
}

func TestAMissingArgumentIsAnErrorAndNoPanic(t *testing.T) {
	assert.Empty(t, kube.Identity(nil))
	assert.Nil(t, kube.Lock(nil, nil))
	_, _, err := kube.Lock(new(resourcelock.LeaseLock), nil).Get(t.Context())
	assert.ErrorContains(t, err, "no detector")
}
