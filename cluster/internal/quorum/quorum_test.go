package quorum

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

func voters(epochs ...int) (list []Instance) {
	for _, epoch := range epochs {
		list = append(list, Instance{vigil.ID(fmt.Sprint("n", epoch)), uint64(epoch)})
	}
	return list
}

func positions(mask int) Set { return Set{byte(mask)} }

// Voters that have left vote on neither side, and each side may know of different leaves.
func TestTwoSidesNeverBothHaveAQuorum(t *testing.T) {
	const size = 5
	const all = 1<<size - 1
	for tieBreaker := range uint64(size) {
		set := New(voters(1, 2, 3, 4, 5), tieBreaker+1)
		for choice := range 1 << (3 * size) {
			side, leftHere, leftThere := choice&all, choice>>size&all, choice>>(2*size)
			running := all &^ (leftHere | leftThere)
			here := set.IsQuorum(positions(side&running), positions(leftHere))
			there := set.IsQuorum(positions(running&^side), positions(leftThere))
			if here && there {
				t.Fatalf("side %05b, with leaves %05b and %05b", side, leftHere, leftThere)
			}
			if leftHere == leftThere && running != 0 && !here && !there {
				t.Fatalf("neither side of %05b has a quorum, with leaves %05b", side, leftHere)
			}
		}
	}
}

func TestAJointConfigNeedsAMajorityOfTheOutgoingVotersAndOfTheIncoming(t *testing.T) {
	old := New(voters(1, 2, 3), 1)
	joint, differs := old.EnterJoint(voters(3, 4, 5), 3)
	require.True(t, differs)
	assert.False(t, joint.IsQuorum(positions(0b00111), nil))
	assert.False(t, joint.IsQuorum(positions(0b11100), nil))
	assert.True(t, joint.IsQuorum(positions(0b01110), nil))
	assert.Equal(t, New(voters(3, 4, 5), 3), joint.LeaveJoint())

	_, differs = old.EnterJoint(voters(1, 2, 3), 1)
	assert.False(t, differs)
	_, differs = old.EnterJoint(voters(1, 2, 3), 2)
	assert.True(t, differs)
}

func TestAVoterThatMovesToTheEndNoLongerGetsTheTie(t *testing.T) {
	old := New(voters(1, 2, 3), 1)
	joint, _ := old.EnterJoint(voters(1, 3, 2), 1)
	assert.Equal(t, positions(0b1010), joint.Positions(2))
	moved := joint.LeaveJoint()
	assert.Equal(t, voters(1, 3, 2), moved.Voters)
	assert.False(t, old.IsQuorum(old.Positions(3), old.Positions(1)))
	assert.True(t, moved.IsQuorum(moved.Positions(3), moved.Positions(1)))
}
