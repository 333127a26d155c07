package etcdraft_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

var errBroken = errors.New("broken")

func TestAnUnhealthyLeaderHandsOverOnlyToAHealthyVoter(t *testing.T) {
	for _, elector := range electors {
		c := newGroup(t, 1, 4)
		c.elector = elector
		c.bootstrap(3)
		leader, followers := c.open()
		term := c.Node(leader).term()
		for _, id := range []vigil.ID{followers[0], followers[1], leader} {
			c.Node(id).health.Set("db", errBroken)
			c.Run(time.Second)
		}
		c.Node(leader).stall(800 * ms)
		c.Run(5 * time.Second)
		require.Equal(t, term, c.Node(leader).term(), "a fault that all voters share moves nothing")

		c.Node(followers[1]).health.Set("db", nil)
		c.Run(1300 * ms)
		assert.Equal(t, followers[1], c.leader())
		c.nextCommit(10 * ms)
	}
}

func TestALeaderWhoseLoopHangsIsReplacedWhenItsWatchdogFails(t *testing.T) {
	for _, elector := range electors {
		c := newGroup(t, 1, 3)
		c.elector = elector
		leader, followers := c.open()
		c.Node(leader).health.Watchdog("loop", 500*ms)
		c.Node(leader).stall(time.Minute)
		c.Run(600 * ms)
		assert.Contains(t, followers, c.leader())
	}
}

func TestAnUnhealthyLeaderDoesNotHandOverToAVoterThatDoesNotAnswer(t *testing.T) {
	c := newGroup(t, 1, 3)
	leader, followers := c.open()
	c.Node(followers[0]).stall(time.Minute)
	c.Node(followers[1]).health.Set("db", errBroken)
	c.Run(3 * time.Second)
	c.Node(leader).health.Set("db", errBroken)
	for range 50 {
		c.Run(100 * ms)
		c.nextCommit(10 * ms)
	}
}

func TestHandOversThatFailComeEverMoreRarely(t *testing.T) {
	c := newGroup(t, 1, 3)
	fakes := c.fakeOracles()
	leader, _ := c.open()
	c.Node(leader).losesTransfers = true
	fakes[leader].Set(vigil.Member{ID: leader, Status: vigil.Trusted, Reason: vigil.ReasonUnhealthy})
	refused := 0
	for range 600 {
		c.Run(100 * ms)
		if _, accepted := c.Node(leader).submit(true, nil); !accepted {
			refused++
		}
	}
	assert.InDelta(t, 50, refused, 10, "five attempts in a minute, of a second each")
}
