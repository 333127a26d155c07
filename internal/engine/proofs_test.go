package engine

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

// killedAndForgotten returns the events of a member's whole life.
func killedAndForgotten(id vigil.ID) []vigil.Event {
	return []vigil.Event{
		{Member: vigil.Member{ID: id, Status: vigil.Trusted, Epoch: 1}},
		{Member: vigil.Member{ID: id, Status: vigil.Suspected, Reason: vigil.ReasonExited, Proven: true, Epoch: 1}, Was: vigil.Trusted},
		{Member: vigil.Member{ID: id, Epoch: 1}, Was: vigil.Suspected},
	}
}

func TestASubscriberThatHasFallenBehindGetsTheLatestProofs(t *testing.T) {
	const surplus = 5
	var backlog []vigil.Event
	for i := range maxKeptProofs + surplus {
		backlog = append(backlog, killedAndForgotten(vigil.ID(fmt.Sprint(i)))...)
	}
	kept := LatestOfEach(backlog)
	require.Len(t, kept, 2*maxKeptProofs)

	want := killedAndForgotten(vigil.ID(fmt.Sprint(surplus)))[1:]
	want[0].Was = vigil.Unknown
	assert.Equal(t, want, kept[:2])
	assert.Equal(t, kept, LatestOfEach(kept))
}
