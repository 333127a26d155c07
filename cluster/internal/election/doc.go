// Package election chooses a leader among members that come and go. It runs over the links of
// the membership, and sends nothing while they are quiet.
//
// Package consensus has the rules by which votes count, and says why they are safe. Read it first.
// This package has the clock and the membership's verdicts, and decides when to use those rules.
// A mistake here can leave a fleet without a leader, or let a deposed one act for too long, but
// it cannot let two leaders of one group commit.
//
//	candidate.go   when to vote, and when to campaign
//	leader.go      how long the leader may act
//	voters.go      who should vote; leave.go and exits.go strike off those that have stopped
//	term.go        when the application's term begins, its token, and how long it is valid
//	handover.go    how a term ends as planned
//	succession.go  who should lead; members.go has the verdicts that it goes by
//	bootstrap.go   when to start a new group
//	groups.go      which group to follow when several meet
//	peer.go        what to tell each neighbour; codec.go has the bytes
//	report.go      what the application and the operator are told
//
// Raft's leader checks its quorum with every heartbeat. This one does so on demand. A node whose
// link has been silent for Timeout requests a quorum check, whatever that link has learnt to wait
// for. The leader must then commit a fresh entry within its lease, or stop. A leader that is cut
// off from the majority has such a link at the edge of its side, which bounds the overlap with its successor.
package election
