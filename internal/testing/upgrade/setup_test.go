package upgrade

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// A setup is one way to configure a cluster. All run at their default timing.
type setup struct {
	name     string
	topology vigiltest.Topology
	settings

	// timeout is how long a crash takes to be known, but for the hops.
	timeout time.Duration
	// relays says that a node is trusted over a detour when its direct link fails.
	relays bool
	// partialView says that a running node need not be trusted: with FewestRestarts
	// only the leader sends, and MessagePattern waits only for enough answers.
	partialView bool
}

// majority is a majority of the five nodes that omega and impact have here.
const majority = 3

func setups() []setup {
	const (
		membershipTimeout = 2 * time.Second
		omegaTimeout      = 500 * time.Millisecond
		impactTimeout     = 1800 * time.Millisecond // Interval and then Timeout
	)
	var all []setup
	for _, name := range []string{"ttl", "addpath"} {
		peers := settings{Detector: name}
		join := settings{Detector: name, Join: &vigil.Join{Seeds: []vigil.Addr{"n0", "n1"}}}
		all = append(all,
			setup{name: name + "-ring", topology: vigiltest.Ring(7), settings: peers, timeout: membershipTimeout, relays: true},
			setup{name: name + "-grid", topology: vigiltest.Grid(3, 3), settings: peers, timeout: membershipTimeout, relays: true},
			setup{name: name + "-join", topology: vigiltest.Nodes(12), settings: join, timeout: membershipTimeout, relays: true},
		)
	}

	five := vigiltest.Clique(5)
	election := func(name string, opts omega.Options) setup {
		return setup{
			name: "omega-" + name, topology: five, settings: settings{Detector: "omega", Omega: opts},
			timeout: omegaTimeout, relays: !opts.Direct, partialView: opts.Algorithm == omega.FewestRestarts,
		}
	}
	weights := make(map[vigil.ID]float64)
	for _, id := range five.Nodes {
		weights[id] = 1
	}
	monitors := func(name string, algorithm impact.Algorithm) setup {
		opts := impact.Options{Algorithm: algorithm, Policy: impact.Policy{{Impacts: weights, Threshold: majority, Await: majority}}}
		return setup{
			name: "impact-" + name, topology: five, settings: settings{Detector: "impact", Impact: opts},
			timeout: impactTimeout, partialView: algorithm == impact.MessagePattern,
		}
	}
	return append(all,
		election("default", omega.Options{}),
		election("quorum", omega.Options{Quorum: majority}),
		election("direct", omega.Options{Quorum: majority, Direct: true, Preempt: true}),
		election("fewest", omega.Options{Algorithm: omega.FewestRestarts}),
		monitors("timer", impact.TimerBased),
		monitors("pattern", impact.MessagePattern),
	)
}

// A mix says which nodes run the release, by their place in the topology.
type mix struct {
	name     string
	released func(i int) bool
}

// The first node is a seed, and wins omega's first election.
var mixes = []mix{
	{"even nodes released", func(i int) bool { return i%2 == 0 }},
	{"odd nodes released", func(i int) bool { return i%2 == 1 }},
	{"only the first released", func(i int) bool { return i == 0 }},
	{"all but the first released", func(i int) bool { return i != 0 }},
}

// An upgrade starts from the release, and a rollback from today's code.
var oneVersion = []mix{{"upgrade", func(int) bool { return true }}, {"rollback", func(int) bool { return false }}}
