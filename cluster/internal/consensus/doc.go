// Package consensus holds the rules that make the election safe. It has no clock, network or
// failure detector. Package election decides when to call it, and no order of those calls can
// break the rules below, with the one exception of [Node.WitnessExit]. TestEveryInterleavingIsSafe
// checks that on this code.
//
// # It is Raft, with a log of one entry
//
// An [Entry] names the leader and the voters, and replaces the entry before it. So there is no log
// to repair: a node holds the newest entry that it has heard of, by term and then by index.
// Voters are instances of processes. One that restarts is another voter, so nothing is stored.
//
// There are no requests and replies either. Nodes pass on a [Gossip]: their entry, with bitmaps of
// who has acknowledged it, and of who has voted for a candidate that holds it. Merging two only
// ever moves forwards, so messages may be lost, repeated, reordered and relayed.
//
// # The rules
//
//  1. A voter that votes for a term, or acknowledges an entry of it, has promised that term. It
//     never again votes or acknowledges in an earlier one ([Node.Vote], [Node.Acknowledge]). A
//     [Term] includes its candidate, so each has at most one leader.
//  2. A campaign belongs to the entry that its candidate holds, and a newer entry ends it. So a
//     voter never votes for a candidate whose entry is older than its own ([Node.Merge]).
//  3. A candidate wins with the votes of a quorum of its entry's voters, and an entry is committed
//     by the acknowledgements of a quorum of its own ([Node.BecomeLeader], [Node.Commit]).
//  4. The voters change by joint consensus, and each step waits until the leader has committed the
//     entry before it ([Node.BeginChange], [Node.CompleteChange]).
//  5. A voter that leaves is struck from the count, but only for entries no older than the last
//     that it held, and only by a node that has heard of the highest term that it knew ([Leave]).
//
// # Why two sides of a split cannot both commit
//
// A quorum is a majority of the voters, or exactly half of them including one fixed voter, the
// tie-breaker. So any two quorums of one configuration share a voter, and by rule 4 so do those of one
// configuration and the next. Suppose that one leader commits an entry, and that another wins a
// later term. Some voter is in both quorums. It acknowledged before it voted, since rule 1 forbids
// the other order. By rule 2 the winner then held that entry or a newer one. So every winner
// starts from the voters that were last committed, and once it has won, the old leader commits
// nothing that it proposes from then on: the shared voter refuses it.
//
// A side of a split could get a quorum only by changing the voters, for which it needs a quorum
// first, or by striking some off. A voter that is struck off no longer links the two quorums, so
// rule 5 makes its leave carry the two things that it would have enforced: its entry and its promise.
//
// # What this does not cover
//
// A process that is killed leaves no last word. [Node.WitnessExit] strikes it off all the same, which
// takes the one assumption about time in this package. It is stated there.
//
// A deposed leader goes on believing that it leads until it tries to commit. Package election
// bounds that time. And all of this holds within one [Group], which is the chain of entries that
// follows from one [Node.Bootstrap]. Two groups know nothing of each other's quorums. Nor does
// it cover a voter that forgets its promises, as one does that is restored from a snapshot of its memory.
package consensus
