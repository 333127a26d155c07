package cluster

import "github.com/vigil-fd/vigil"

// VoterSets returns the voters that count: one set, or two while they change.
func (n *Node) VoterSets() (sets [][]vigil.ID) {
	n.core.Read(func() { sets = n.machine.election.VoterSets() })
	return sets
}
