package engine

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/snapshot"
)

// Node implements vigil.Detector over a Machine.
//
// Invariants, whenever a running node's lock is free:
//   - view holds every verdict that the machine has given.
//   - The timer is due no later than the machine's deadline, or is already overdue.
//   - The outbox is empty, unless some goroutine is sending and will empty it.
type Node struct {
	view atomic.Pointer[snapshot.Map[vigil.ID, vigil.Member]] // read without the lock
	done chan struct{}

	mu            sync.Mutex
	port          Port
	machine       Machine // nil until Run
	timer         vigil.Timer
	timerDue      mono.Time // mono.Never while the timer is not set
	lag           lag
	stopListening func()
	closed        bool

	stopFollowingHealth func() // nil without Config.Health

	housekeeping    vigil.Timer
	housekeepingSet bool
}

// New checks cfg, and returns a Node that does nothing until Run.
func New(cfg vigil.Config, p Protocol) (*Node, error) {
	listsSelf := slices.ContainsFunc(cfg.Peers, func(peer vigil.Peer) bool { return peer.ID == cfg.ID })
	cfg, err := p.complete(cfg)
	if err != nil {
		return nil, err
	}
	n := &Node{done: make(chan struct{}), timerDue: mono.Never}
	n.port.init(cfg, p)
	n.port.ListsSelf, n.port.step = listsSelf, n.Do
	n.publish()
	return n, nil
}

// Port returns the port on which to build the machine. After Run, only the
// machine and functions passed to Do and Read may use it.
func (n *Node) Port() *Port { return &n.port }

// Config returns the checked configuration, with its defaults filled in. It is for
// the code that starts and drives a machine; the machine itself gets only the Port.
func (n *Node) Config() vigil.Config { return n.port.config }

// Run starts m. If it fails, nothing is left running.
func (n *Node) Run(m Machine) error {
	stop, err := n.listen()
	if err != nil {
		_ = n.Close()
		return fmt.Errorf("Config.Transport cannot listen: %w", err)
	}
	n.mu.Lock()
	n.machine, n.stopListening = m, stop
	// Monotonic time starts here, however long the machine took to build.
	n.port.watch.wall = n.port.config.Clock.Now()
	n.followHealth()
	n.endStep(mono.Start)
	return nil
}

// Do calls f under the lock, as one step of the machine, and then sends what it
// sent. It reports false, without calling f, if the node is closed.
func (n *Node) Do(f func(now mono.Time)) bool {
	now, running := n.beginStep()
	if !running {
		return false
	}
	f(now)
	n.endStep(now)
	return true
}

// Read calls f, which must change nothing, under the lock. It works after Close too.
func (n *Node) Read(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

// Status implements vigil.Detector.
func (n *Node) Status(id vigil.ID) vigil.Status {
	if m := n.view.Load().Get(id); m != nil {
		return m.Status
	}
	return vigil.Unknown
}

// View implements vigil.Detector.
func (n *Node) View() vigil.View { return vigil.View(*n.view.Load()) }

// Subscribe implements vigil.Detector. It takes the lock so that no event falls
// between the present state and the subscription.
func (n *Node) Subscribe(f func(vigil.Event)) (cancel func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.port.events.Subscribe(f, Present(n.View())...)
}

// Stats implements vigil.Detector.
func (n *Node) Stats() vigil.Stats {
	n.mu.Lock()
	defer n.mu.Unlock()
	// Reading is not a step, so it advances only a copy of the stopwatch.
	watch := n.port.watch
	now := watch.read(n.port.config.Clock)
	stats := n.port.Stats
	stats.Lag = n.lag.at(now)
	stats.Problems = n.port.problems.report()
	n.machine.Report(now, &stats)
	stats.Unready = n.port.doubt.before(stats.Unready)
	switch {
	case n.closed:
		stats.Unready = "the detector is closed"
	case n.port.Unhealthy():
		stats.Unready = n.port.health.unready()
	case stats.Joining && len(stats.Problems) > 0:
		stats.Unready = notJoined + ": " + diagnosis(stats.Problems)
	case stats.Joining:
		stats.Unready = notJoined
	}
	return stats
}

const notJoined = "this node has not joined"

// Done returns a channel that is closed when the node is.
func (n *Node) Done() <-chan struct{} { return n.done }

// Close implements vigil.Detector.
func (n *Node) Close() error {
	n.mu.Lock()
	if n.closed {
		n.mu.Unlock()
		return nil
	}
	n.closed = true
	if n.machine != nil {
		n.machine.Leave(n.port.watch.read(n.port.config.Clock))
	}
	if n.timer != nil {
		n.timer.Stop()
	}
	if n.housekeeping != nil {
		n.housekeeping.Stop()
	}
	n.port.events.Close()
	n.port.log.close()
	n.publish()
	// The leave messages are sent from here even if another goroutine is sending,
	// because the application may close the Transport as soon as Close returns.
	last := n.port.outbox.take()
	watches := n.port.takeWatches()
	n.mu.Unlock()

	if n.port.watcher != nil {
		// The end of a watched connection could otherwise overtake the leave message.
		last.send(n.port.watcher.SendLast)
	} else {
		last.send(n.port.config.Transport.Send)
	}
	for _, w := range watches {
		w.Stop()
	}
	if n.stopListening != nil {
		n.stopListening()
	}
	if n.stopFollowingHealth != nil {
		n.stopFollowingHealth()
	}
	close(n.done)
	return nil
}
