// Package hashiraft lets a vigil oracle, a *cluster.Node or an *omega.Detector, bring
// forward the elections of github.com/hashicorp/raft and say who should win them. At
// Raft's defaults, a new leader then follows a killed one in 0.6 s instead of 2 s, or
// in milliseconds with [Options.CampaignOnExit].
//
//	r, driver, err := hashiraft.NewRaft(config, fsm, logs, stable, snapshots, transport, node, nil)
//	...
//	err = driver.Shutdown(ctx) // in place of r.Shutdown: a leader hands over first
//
// Raft's safety never rests on the oracle. When it doubts the leader, the driver lowers
// a follower's HeartbeatTimeout to just above the leader's lease, and Raft itself checks
// that the leader has been silent for so long. So a wrong oracle deposes no leader that a
// majority still hears, and a stuck one leaves Raft's own timers working.
//
// A leader that is unhealthy by its oracle's Config.Health hands over to a healthy voter.
// One that can no longer commit, because its disk or its FSM hangs, is replaced with no
// code from the application: see [Options.StallTimeout].
//
// It assumes pre-vote, and the same LeaderLeaseTimeout on every server. Servers without
// a driver may be mixed in, but an election comes early only if a majority has one. It
// costs four goroutines, and sends nothing while a leader is heard.
package hashiraft
