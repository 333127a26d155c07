// Package impact says whether enough of a system is up. It is the Impact failure
// detector of Rossetto, Geyer, Arantes and Sens.
//
// A [Policy] splits the nodes into subsets, gives each node a weight and each
// subset a threshold. The system is trusted while, in every subset, the weights
// of the trusted nodes add up to the threshold. A node that is unhealthy by
// its Config.Health weighs nothing. A [Monitor] finds the trusted nodes by
// asking a [Responder] on each; [Over] takes them from a detector that already runs,
// and [OverGroups] does so for a fleet whose members come and go.
//
//	responder, err := impact.Respond(vigil.Config{ID: "db1", Transport: socket}) // on each node
//	...
//	policy := impact.Policy{{
//		Name:      "databases",
//		Impacts:   map[vigil.ID]float64{"db1": 2, "db2": 1, "db3": 1},
//		Threshold: 2,
//	}}
//	monitor, err := impact.Start(vigil.Config{ID: "watch", Peers: peers, Transport: socket}, &impact.Options{Policy: policy})
//	...
//	monitor.OnTrust(func(t impact.Trust) { ready.Store(t.Trusted && !t.Stale) })
//
// # Guarantee, assumptions and cost
//
// Guarantee: from the first round on which enough weight answers in time, and
// while that lasts, the monitor trusts the system, even if other nodes answer in
// each round. Once the live weight of a subset is below its threshold, the monitor
// ends up not trusting the system or, in a blocked round, says that its verdict is stale.
//
// Assumes: the monitor reaches each node directly, both ways, and nodes fail by
// stopping. A slow node looks dead.
//
// Costs: one query and one answer of 38 bytes for each node and round, and about
// ten queries a round for a node that is silent.
//
// # How it works
//
// A monitor works in rounds. At the start of each it sends every peer a query,
// and it repeats the query until the peer answers or the round ends. An answer
// echoes the query's tag and timestamp, so the monitor knows which round it belongs
// to and needs no agreement on time. A node that answers is Trusted. One that is
// silent for a whole round is Suspected, and one that sends a leave message is Left.
//
// If the transport is a [vigil.Watcher], a node whose process exits is Suspected within
// a few round trips. A wrong report of an exit changes nothing if the node answers in
// that time, and can drop each instance of a node at most four times.
//
// The two values of [Algorithm] differ only in what ends a round: a timer, or the
// arrival of enough answers. docs/impact.md follows a round through both.
package impact
