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

	_, differs = old.EnterJoint(voters(3, 2, 1), 1)
	assert.False(t, differs)
}
