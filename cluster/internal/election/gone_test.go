package election

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// withVoters returns an election that has only a group, whose voters have the epochs from 1 to n.
func withVoters(n int) *Election {
	list := make([]quorum.Instance, n)
	for i := range list {
		list[i] = quorum.Instance{ID: vigil.ID(fmt.Sprint(i + 1)), Epoch: uint64(i + 1)}
	}
	e := &Election{node: consensus.NewNode(list[0]), timing: newTiming(timeout/2, timeout), members: members{byID: make(map[vigil.ID]member)}}
	e.groups = []*group{{Group: e.node.Bootstrap(0, list, consensus.Announcement{})}}
	return e
}

func TestALeaveIsKeptForAWhileAndThenOnlyForAVoter(t *testing.T) {
	const voter, stranger = 3, 4
	e := withVoters(3)
	e.node.ReceiveLeave(voter, consensus.Leave{})
	e.node.ReceiveLeave(stranger, consensus.Leave{})
	e.forgetLeaves(mono.Start)

	e.forgetLeaves(mono.Start.Add(e.timing.keepObsolete - tick))
	assert.Equal(t, []uint64{voter, stranger}, slices.Sorted(e.node.Leaves()))
	e.forgetLeaves(mono.Start.Add(e.timing.keepObsolete))
	assert.Equal(t, []uint64{voter}, slices.Sorted(e.node.Leaves()))
}

func TestAReleaseWithoutTheGuardCountsWhileItCouldHaveLed(t *testing.T) {
	const voter, stranger = 3, 4
	for m, guarded := range map[member]bool{
		{epoch: stranger, status: vigil.Trusted}:                     false,
		{epoch: voter, status: vigil.Suspected}:                      false,
		{epoch: stranger, status: vigil.Suspected}:                   true,
		{epoch: voter, status: vigil.Left}:                           true,
		{epoch: voter, status: vigil.Trusted, Candidacy: ordinary}:   true,
		{epoch: voter, status: vigil.Suspected, Candidacy: ordinary}: true,
	} {
		e := withVoters(3)
		e.members.byID["m"] = m
		assert.Equal(t, guarded, e.allGuardChanges(e.groups[0]), "%+v", m)
	}
}

// BenchmarkATenthHaveGone has the steps that look each member that has gone up among the voters.
func BenchmarkATenthHaveGone(b *testing.B) {
	for _, size := range []int{1000, 10000} {
		e := withVoters(size)
		var gone []uint64
		for i := range size / 10 {
			gone = append(gone, uint64(size+1+i))
			e.members.byID[vigil.ID(fmt.Sprint(gone[i]))] = member{epoch: gone[i], status: vigil.Suspected}
		}
		b.Run(fmt.Sprint("leaves/", size), func(b *testing.B) {
			for b.Loop() {
				for _, epoch := range gone {
					e.node.ReceiveLeave(epoch, consensus.Leave{})
				}
				e.forgetLeaves(mono.Start)
				e.forgetLeaves(mono.Start.Add(e.timing.keepObsolete))
			}
		})
		b.Run(fmt.Sprint("guards/", size), func(b *testing.B) {
			for b.Loop() {
				e.allGuardChanges(e.groups[0])
			}
		})
	}
}
