package impact

import (
	"errors"
	"slices"
	"sync"

	"github.com/vigil-fd/vigil"
)

// Gauge weighs the verdicts of another detector by a policy. It sends nothing and
// holds nothing but its subscriptions, so it needs no closing.
type Gauge struct {
	detector vigil.Detector

	mu          sync.Mutex
	groups      *Groups // nil if the policy is fixed
	subscribers []*subscriber

	// The gauge weighs a View only when it is asked, and caches the result.
	// Invariant: trusted holds the nodes of view that supply weight, and trust is its verdict.
	// With groups, trusted is nil until the first View has been weighed.
	view    vigil.View
	trusted *tally
	trust   Trust
}

var errNilDetector = errors.New("impact: the detector is nil: pass one that is running")

// Over returns a Gauge of d. A node counts while d holds it Trusted and it is not
// unhealthy, so with ttl or addpath the weights work across any number of hops.
func Over(d vigil.Detector, p Policy) (*Gauge, error) {
	if d == nil {
		return nil, errNilDetector
	}
	g := &Gauge{detector: d}
	if err := g.SetPolicy(p); err != nil {
		return nil, err
	}
	return g, nil
}

// Trust returns the verdict on the detector's present View. It is Stale once the
// detector is closed, or while that is a Monitor whose own verdict is Stale.
func (g *Gauge) Trust() Trust { return g.sharedTrust().clone() }

// sharedTrust is Trust without the copy, so its slices must not be changed.
func (g *Gauge) sharedTrust() Trust {
	t, _ := g.current()
	t.Stale = isStale(g.detector)
	return t
}

// current weighs the detector's present View, and returns the verdict and the policy that gave it.
func (g *Gauge) current() (Trust, *compiledPolicy) {
	view := g.detector.View()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.trusted != nil && view == g.view {
		return g.trust, g.trusted.policy
	}
	if groups := g.groups; groups != nil {
		regrouped := g.regroupUnlocked(groups, view)
		if g.groups == groups { // or else SetPolicy has come in between
			g.trusted = regrouped
		}
	}
	g.weigh(view)
	return g.trust, g.trusted.policy
}

// regroupUnlocked lets go of the lock while it calls the application's function.
func (g *Gauge) regroupUnlocked(groups *Groups, view vigil.View) *tally {
	g.mu.Unlock()
	defer g.mu.Lock()
	return newTally(compile(groups.policyFor(view)))
}

func (g *Gauge) weigh(view vigil.View) {
	g.trusted.fill(func(id vigil.ID) bool {
		m, _ := view.Member(id)
		return suppliesWeight(m)
	})
	g.view = view
	g.trust = g.trusted.trust()
}

// isStale looks through any wrappers of d for a Monitor, or else for a sign that d is closed.
func isStale(d vigil.Detector) bool {
	if m, ok := vigil.As[*Monitor](d); ok {
		return m.sharedTrust().Stale
	}
	closable, ok := vigil.As[interface{ Done() <-chan struct{} }](d)
	if !ok {
		return false
	}
	select {
	case <-closable.Done():
		return true
	default:
		return false
	}
}

// Policy returns a copy of the policy in force.
func (g *Gauge) Policy() Policy {
	_, policy := g.current()
	return policy.source.clone()
}

// SetPolicy replaces the policy. After an error, nothing has changed.
func (g *Gauge) SetPolicy(p Policy) error {
	if err := p.Validate(); err != nil {
		return err
	}
	trusted := newTally(compile(p))
	g.mu.Lock()
	g.groups = nil
	g.trusted = trusted
	g.weigh(g.view)
	subscribers := slices.Clone(g.subscribers)
	g.mu.Unlock()
	for _, s := range subscribers {
		s.resubscribe()
	}
	return nil
}

// OnTrust is like [Monitor.OnTrust]. Its calls are made by the detector's own
// subscriptions, and end with them.
func (g *Gauge) OnTrust(f func(Trust)) (cancel func()) {
	if f == nil {
		return func() {}
	}
	s := &subscriber{gauge: g, f: f}
	g.mu.Lock()
	g.subscribers = append(g.subscribers, s)
	g.mu.Unlock()
	s.resubscribe()
	return func() {
		g.mu.Lock()
		g.subscribers = slices.DeleteFunc(g.subscribers, func(other *subscriber) bool { return other == s })
		g.mu.Unlock()
		s.cancel()
	}
}
