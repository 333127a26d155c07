// Package cluster is the one call that most services need: it tells each node who the members
// are and which of them leads, and carries small messages to all. It needs no list of members
// and no quorum size, so the fleet can grow and shrink freely.
//
//	node, err := cluster.Start(vigil.Config{ID: "a"}, &cluster.Options{
//		Listen: ":7946",
//		Seeds:  []vigil.Addr{"seed.example:7946"},
//	})
//	...
//	defer node.Shutdown(context.Background())
//	node.Subscribe(func(e vigil.Event) { fmt.Println(e.ID, "is", e.Status) })
//	err = node.Lead(ctx, func(ctx context.Context) {
//		runScheduler(ctx) // on one node of the fleet, until another takes over
//	})
//
// # Members
//
// Membership is that of package ttl, with its guarantees, on a dual transport. A killed process
// is known in milliseconds, a lost host after Timeout, and a paused process stays a member for
// Options.MaxPause.
//
// # The leader
//
// A leader needs a majority of the voters, which follow the members as they come and go. One that
// leaves, or whose exit is proven, stops counting at once. Hosts that are lost together cannot be
// told from a split, so a fleet that loses half of them has no leader until an operator acts.
//
// It is not a lock: a leader that is cut off overlaps with its successor for a few seconds. Where
// that would do harm, fence the writes by the token of [vigil.TermOf], or use package lease.
// docs/cluster.md states the guarantees, and what they assume.
//
// # Broadcasts
//
// Each member gets each message at most once, in its sender's order, from the time that it
// joined. While both stay connected it gets all of them, and otherwise it is told that some were missed.
//
// A quiet node sends what ttl does, at any size: the election and the broadcasts add nothing.
package cluster
