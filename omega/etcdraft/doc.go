// Package etcdraft lets a vigil oracle, a *cluster.Node or an *omega.Detector, decide
// when the nodes of go.etcd.io/raft/v3 hold an election, and who stands first. A new
// leader then follows a killed process or a planned stop in a few round trips, and a
// lost host in about one of the oracle's timeouts. Only Raft's voters campaign, so
// the oracle's members may include learners and removed servers.
//
// Raft's safety never rests on the oracle: a [Driver] only calls Tick, ForgetLeader,
// Campaign and TransferLeader, which are safe at any time. Raft also elects a leader,
// more slowly, if the oracle is stuck or wrong.
//
// A leader that is unhealthy by its oracle's Config.Health hands over to a healthy voter.
// If its loop has stopped it cannot, and the others elect one without it. So kick a
// [vigil.Watchdog] in the loop, and in any other goroutine that commits depend on.
//
// It assumes PreVote, CheckQuorum and ReadOnlySafe, and that every node has a
// Driver. It costs two timers, and no goroutine or packet of its own.
//
//	driver, err := etcdraft.New(config, rawNode, oracle, nil)
//	...
//	defer driver.Close()
//	for {
//		select {
//		case <-driver.Due(): // in place of a ticker
//			driver.Tick()
//		case m := <-inbox:
//			driver.Observe(m)
//			rawNode.Step(m)
//		}
//		// Handle Ready as before.
//	}
package etcdraft
