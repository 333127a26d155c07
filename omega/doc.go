// Package omega elects a leader among up to 64 nodes that crash and restart, over
// links that may be one-way, lossy and several hops long. It follows Martín, Larrea
// and Jiménez, "Implementing the Omega failure detector in the crash-recovery
// failure model".
//
// It is not a lock: for a while, two nodes may both lead. Where that would do harm,
// fence the writes, or let omega drive a consensus protocol (package etcdraft).
//
// It guarantees that all running nodes end up naming the same live leader, for good.
// With a [Store], that includes nodes that restart for ever, from the moment that
// they start. With a majority as Options.Quorum, two calls of Lead's work overlap for
// at most two Timeouts, through any cuts, unless one of the leaders is paused.
//
// It assumes that some eligible node stays up, and that its packets end up reaching
// every other node, directly or through nodes that stay up, within some unknown
// bound. For [FewestRestarts], that must be the node of the lowest rank.
//
// With Config.Health, an unhealthy node leads only if no eligible node is healthy.
//
// It costs n(n−1) packets an Interval in a healthy full mesh, and relays on top
// where links are lossy or missing. FewestRestarts with Options.Direct costs n−1.
//
//	store, err := filestore.Open("/var/lib/app/omega.state")
//	...
//	defer store.Close()
//	d, err := omega.Start(vigil.Config{ID: "a", Peers: peers, Transport: socket},
//		&omega.Options{Store: store, Quorum: 2})
//	...
//	defer d.Close()
//	err = d.Lead(ctx, func(ctx context.Context) {
//		runScheduler(ctx) // until another node takes over
//	})
package omega
