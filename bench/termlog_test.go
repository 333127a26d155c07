package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheTermLogFindsOverlapsAndTheLastShardToResume(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	log := make(termLog, 2)
	log.begin(0, 1, at(1))
	log.begin(1, 1, at(1))
	assert.Equal(t, []int{0, 1}, log.shardsOf(1))

	log.begin(0, 2, at(6)) // read before the end that came earlier
	log.end(0, 1, at(5))
	_, all := log.resumed([]int{0, 1}, at(4))
	assert.False(t, all)
	assert.Zero(t, log.overlaps())

	log.begin(1, 2, at(7))
	log.end(1, 1, at(8))
	took, all := log.resumed([]int{0, 1}, at(4))
	assert.True(t, all)
	assert.Equal(t, 3*time.Second, took)
	assert.Equal(t, 1, log.overlaps())
	assert.Equal(t, 4, log.terms())
	assert.Equal(t, map[int]int{2: 2}, log.held())
}
