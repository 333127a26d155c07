package impact

import (
	"fmt"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Algorithm says what ends a round.
type Algorithm uint8

const (
	// TimerBased counts the answers that come within Config.Timeout.
	TimerBased Algorithm = iota
	// MessagePattern waits, however long it takes, until the answers meet the
	// policy or each subset has given as many as its Await.
	MessagePattern
)

var algorithmNames = [...]string{"TimerBased", "MessagePattern"}

// String returns the name of the constant.
func (a Algorithm) String() string {
	if int(a) < len(algorithmNames) {
		return algorithmNames[a]
	}
	return fmt.Sprintf("Algorithm(%d)", uint8(a))
}

// Options holds a Monitor's own settings.
type Options struct {
	Policy    Policy // required
	Algorithm Algorithm
}

// Monitor asks its peers, round after round, whether they are up, and weighs the
// answers. It is a [vigil.Detector] of those peers. It also answers as a
// [Responder] does, so the nodes of a system can all watch each other.
type Monitor struct {
	detector
	machine *monitor
}

var _ vigil.Detector = (*Monitor)(nil)

// Start starts a Monitor. Config.Peers must give the address of every node in the
// policy but this one, which counts while it is healthy. Peers outside the policy are
// watched too, and weigh nothing.
//
// Config.Interval (1 s) spaces the rounds, and must be longer than Config.Timeout
// (800 ms). The system is not trusted until enough nodes have answered.
func Start(cfg vigil.Config, opts *Options) (*Monitor, error) {
	if opts == nil {
		opts = new(Options)
	}
	m, err := start(cfg, *opts)
	if err != nil {
		return nil, fmt.Errorf("impact: %w", err)
	}
	return m, nil
}

func start(cfg vigil.Config, opts Options) (*Monitor, error) {
	n, err := engine.New(cfg, protocol)
	if err != nil {
		return nil, err
	}
	if int(opts.Algorithm) >= len(algorithmNames) {
		return nil, fmt.Errorf("Options.Algorithm is %d: use TimerBased or MessagePattern", opts.Algorithm)
	}
	if err := opts.Policy.check(); err != nil {
		return nil, fmt.Errorf("Options.Policy: %w", err)
	}
	port, policy := n.Port(), compile(opts.Policy)
	if err := checkAddresses(policy, port.ID, port.Peers); err != nil {
		return nil, fmt.Errorf("Config.Peers: %w", err)
	}
	machine := newMonitor(port, newVerdict(port, n.Config().Clock), opts.Algorithm)
	machine.configure(mono.Start, policy, port.Peers)
	if err := n.Run(machine); err != nil {
		return nil, err
	}
	return &Monitor{detector{n}, machine}, nil
}

// Trust returns the present verdict, which is never older than a View or an Event that the caller has seen.
func (m *Monitor) Trust() Trust { return m.sharedTrust().clone() }

// sharedTrust is Trust without the copy. It takes the lock because a step publishes its
// View before its verdict, and a reader must not see the new View with the old verdict.
func (m *Monitor) sharedTrust() (t *Trust) {
	m.node.Read(func() { t = m.machine.verdict.latest })
	return t
}

// OnTrust calls f with the present verdict, and then whenever any part of it
// changes: in order, one at a time and never under a lock. A subscriber that
// lags gets the latest verdict, and holds up nobody. Calls end with cancel or
// Close, so only Trust shows that a closed monitor's verdict is Stale.
func (m *Monitor) OnTrust(f func(Trust)) (cancel func()) {
	if f == nil {
		return func() {}
	}
	v := m.machine.verdict
	m.node.Read(func() {
		cancel = v.feed.Subscribe(func(t *Trust) { f(t.clone()) }, v.latest)
	})
	return cancel
}

// Policy returns a copy of the policy in force.
func (m *Monitor) Policy() Policy {
	var policy *compiledPolicy
	m.node.Read(func() { policy = m.machine.verdict.policy() })
	return policy.source.clone()
}

// SetPolicy replaces the policy, and weighs what is already known by it at once.
// If any peers are given, they replace the whole of Config.Peers. A node that is
// new weighs nothing until it has answered. After an error, nothing has changed;
// once the monitor is closed, that is [vigil.ErrClosed].
func (m *Monitor) SetPolicy(p Policy, peers ...vigil.Peer) error {
	if err := p.Validate(); err != nil {
		return err
	}
	policy := compile(p)
	keepPeers := len(peers) == 0
	peers, err := engine.OtherPeers("peers", peers, m.node.Config())
	if err != nil {
		return fmt.Errorf("impact: %w", err)
	}
	running := m.node.Do(func(now mono.Time) {
		if keepPeers {
			peers = m.machine.roster.peers
		}
		err = checkAddresses(policy, m.machine.port.ID, peers)
		if err == nil {
			m.machine.configure(now, policy, peers)
		}
	})
	switch {
	case !running:
		return fmt.Errorf("impact: %w", vigil.ErrClosed)
	case err != nil:
		return fmt.Errorf("impact: peers: %w", err)
	}
	return nil
}
