package kube

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"

	"k8s.io/client-go/tools/leaderelection/resourcelock"

	"github.com/vigil-fd/vigil"
)

// Identity names this run of the process, for the Identity of a lock that is given to [Lock].
// It is the detector's ID and epoch, such as "web-1_5f0c2a9be1d47730". It is empty if d is nil,
// and client-go refuses that.
func Identity(d vigil.Detector) string {
	if d == nil {
		return ""
	}
	id := d.Stats().ID
	self, _ := d.View().Member(id)
	return identityOf(id, self.Epoch)
}

// identityOf escapes the ID, which may be any bytes, because a Lease holds only text.
func identityOf(id vigil.ID, epoch uint64) string {
	return fmt.Sprintf("%s_%016x", url.PathEscape(string(id)), epoch)
}

// Lock wraps the lock of client-go's leader election. It shows the lease as free once d has
// proven that its holder's process has exited, so a candidate takes it at its next attempt,
// within 2.2 × RetryPeriod. In every other case, such as a lost host, a pause or a split, the
// election waits out the lease as it always does.
//
// The lock's own Identity should be [Identity] of d. A holder with any other is waited out, so
// a fleet can adopt Lock in a rolling update. The detector must run in the elector's own
// process, since that is the process whose exit it proves.
//
// Lock follows d until d is closed. Call it once for each election, soon after starting d:
// it cannot know of an exit that was proven, and followed by a restart, before the call.
func Lock(lock resourcelock.Interface, d vigil.Detector) resourcelock.Interface {
	if lock == nil {
		return nil // which client-go refuses, with a clear error
	}
	l := &provenLock{Interface: lock, hasDetector: d != nil}
	if d != nil {
		d.Subscribe(l.observe)
	}
	return l
}

// maxExits bounds the exits that a lock remembers. If the holder's is pushed out before
// the elector's next attempt, the lease is waited out.
const maxExits = 4096

type provenLock struct {
	resourcelock.Interface
	hasDetector bool

	// The View cannot stand in for this list: there, a process that restarts quickly
	// replaces its predecessor before the elector has looked.
	mu     sync.Mutex
	exited []string // the identities whose exit is proven, oldest first
}

func (l *provenLock) observe(e vigil.Event) {
	identity := identityOf(e.ID, e.Epoch)
	// A process that is heard again shows that its proof was false.
	heardAgain := e.Status == vigil.Trusted || e.Reason == vigil.ReasonSilent

	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case e.Proven && !slices.Contains(l.exited, identity):
		l.exited = append(l.exited, identity)
		l.exited = l.exited[max(0, len(l.exited)-maxExits):]
	case heardAgain:
		l.exited = slices.DeleteFunc(l.exited, func(other string) bool { return other == identity })
	}
}

func (l *provenLock) hasExited(identity string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Contains(l.exited, identity)
}

// Get hides a holder that has exited. The Update that follows is conditional on the
// version that was read here, so only one of several candidates takes the lease.
func (l *provenLock) Get(ctx context.Context) (*resourcelock.LeaderElectionRecord, []byte, error) {
	if !l.hasDetector {
		return nil, nil, errors.New("kube: Lock was given no detector")
	}
	record, raw, err := l.Interface.Get(ctx)
	if err != nil || !l.hasExited(record.HolderIdentity) {
		return record, raw, err
	}
	free := *record
	free.HolderIdentity = ""
	return &free, raw, nil
}
