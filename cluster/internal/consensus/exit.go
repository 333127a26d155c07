package consensus

// WitnessExit strikes off an instance whose process has provably ended, as if it had left while
// holding this node's entry and term.
//
// Unlike a [Leave], an exit does not say what the voter had agreed to. Suppose that the voters are a
// and b, and that a is the leader and the tie-breaker. While b is cut off, a commits a change to the voters a, c and d, and is then
// killed. If b struck a off, it would be a quorum of its old entry, and c and d of the new one.
// Nothing that b can learn tells this from a kill with no change before it, so this rule, alone in
// this package, rests on an assumption. It has two halves, for which package election uses the clock:
//
//   - Only a node that was in touch with the instance until its end calls WitnessExit. It has
//     then heard of every term in which that instance voted for a node that still runs.
//   - A leader gives [Node.CompleteChange] every voter that could be such a witness. The change waits
//     until they all hold the joint entry, so no witness is left behind on the old voters.
//
// The last entries of a leader that is killed may be lost, even if it had committed them, and
// so may the number of a term that it had only just won. What remains true is that two sides never both go on committing.
func (n *Node) WitnessExit(g *Group, epoch uint64) {
	if _, hasLeft := n.leaves[epoch]; !hasLeft {
		n.ReceiveLeave(epoch, Leave{Group: g.ID(), Last: g.gossip.Entry.ID})
	}
}
