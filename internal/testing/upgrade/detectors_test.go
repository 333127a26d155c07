package upgrade

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// The times that verdicts get to become right, in timeouts.
const (
	// prompt is the bound of docs/algorithms.md on knowing of a crash.
	prompt = 2.5
	// recovery allows for the four timeouts in which a stale table is not believed,
	// and for redialling a peer that has been silent.
	recovery = 8
)

// runDetectors runs every case on every setup.
func runDetectors(t *testing.T, r Release) {
	for _, s := range setups() {
		t.Run(s.name, func(t *testing.T) {
			for _, m := range mixes {
				t.Run(m.name, func(t *testing.T) { runFaults(t, s, m, r) })
			}
			for _, m := range oneVersion {
				for _, way := range restarts {
					t.Run(m.name+"/"+way.name, func(t *testing.T) { rollingRestart(settledFleet(t, s, m, r), way) })
				}
			}
		})
	}
}

func runFaults(t *testing.T, s setup, m mix, r Release) {
	for _, fault := range []struct {
		name    string
		inflict func(*fleet, vigil.ID)
	}{
		{"a crash is known promptly", crash},
		{"a leave shows as left", leave},
		{"a quick restart suspects nobody", quickRestart},
		{"a paused node is suspected and then trusted", pause},
		{"a partition is seen and heals", partition},
		{"a failed link suspects nobody", cutLink},
	} {
		// In each mix these two differ in version.
		for _, victim := range s.topology.Nodes[:2] {
			t.Run(fault.name+"/"+string(victim), func(t *testing.T) { fault.inflict(settledFleet(t, s, m, r), victim) })
		}
	}
	if s.Detector == "ttl" || s.Detector == "addpath" {
		t.Run("metadata reaches everybody", func(t *testing.T) { changeMetadata(settledFleet(t, s, m, r)) })
		t.Run("the release takes small packets", func(t *testing.T) { shrinkPaths(settledFleet(t, s, m, r)) })
		t.Run("views are exact again after loss", func(t *testing.T) { losePackets(settledFleet(t, s, m, r)) })
	}
	s.Key = key(1)
	t.Run("keys rotate without suspicion", func(t *testing.T) { rotateKeys(settledFleet(t, s, m, r)) })
}

func crash(c *fleet, victim vigil.ID) {
	c.Crash(victim)
	c.settle(prompt)
	c.Start(victim)
	c.settle(prompt)
	c.requireNoneSuspected()
}

func leave(c *fleet, victim vigil.ID) {
	c.Stop(victim)
	c.settle(prompt)
	for _, id := range c.Running() {
		if !c.partialView {
			require.Equal(c.t, vigil.Left, c.Node(id).Status(victim), "at %s", id)
		}
	}
	c.Start(victim)
	c.settle(prompt)
	c.requireNoneSuspected()
}

func quickRestart(c *fleet, victim vigil.ID) {
	c.Start(victim)
	c.settle(prompt)
	c.requireNoneSuspected()
}

func pause(c *fleet, victim vigil.ID) {
	c.Freeze(victim, 5*c.timeout)
	c.Run(4 * c.timeout)
	for _, id := range c.Running() {
		node := c.Node(id)
		if id == victim {
			continue
		}
		require.NotEqual(c.t, vigil.Trusted, node.Status(victim), "at %s", id)
		if node.Leader != nil {
			require.NotContains(c.t, []vigil.ID{"", victim}, node.Leader(), "at %s", id)
		}
	}
	c.settle(1 + recovery)
	c.requireNoneSuspected(victim)
}

func partition(c *fleet, victim vigil.ID) {
	c.Partition([]vigil.ID{victim, "n2"})
	c.settle(recovery)
	c.Heal()
	c.settle(recovery)
}

// cutLink cuts the victim from the next node. A link that times out makes today's
// nodes publish a suspicion, which must do no harm where the release cannot refute it.
func cutLink(c *fleet, victim vigil.ID) {
	if !c.relays {
		c.t.Skip("without relaying, a failed link is a suspicion")
	}
	leader := c.leader()
	for _, other := range c.neighbours(victim) {
		c.Cut(victim, other)
		c.settle(0)
		c.Heal()
		c.settle(0)
	}
	c.requireNoneSuspected()
	require.Equal(c.t, leader, c.leader())
}

// neighbours returns the nodes that may have a link to id.
func (c *fleet) neighbours(id vigil.ID) []vigil.ID {
	if c.Join == nil {
		return c.topology.Neighbours(id)
	}
	return slices.DeleteFunc(c.Running(), func(other vigil.ID) bool { return other == id })
}

func changeMetadata(c *fleet) {
	for _, id := range c.Running() {
		require.NoError(c.t, c.Node(id).SetMeta(fmt.Sprintf("%512s", id))) // the longest allowed
	}
	c.settle(0)
	for _, id := range c.Running() {
		for m := range c.Node(id).View().All() {
			require.Equal(c.t, fmt.Sprintf("%512s", m.ID), m.Meta, "at %s", id)
		}
	}
}

func losePackets(c *fleet) {
	lossy := vigiltest.LAN()
	lossy.Loss = 0.6 // enough to time links out, so that suspicions and refutations cross
	c.SetChannel(lossy)
	c.Run(2 * time.Minute)
	c.Crash("n3")
	c.Run(time.Minute)
	c.SetChannel(vigiltest.LAN())
	c.settle(5 * recovery) // the timeouts have grown
}

func key(n byte) []byte { return bytes.Repeat([]byte{n}, 32) }

func rotateKeys(c *fleet) {
	leader := c.leader()
	for _, step := range []func(keyring) error{
		func(k keyring) error { return k.Add(key(2)) },
		func(k keyring) error { return k.Use(key(2)) },
		func(k keyring) error { return k.Remove(key(1)) },
	} {
		for _, id := range c.Running() {
			require.NoError(c.t, step(c.Node(id).Keyring))
			c.Run(c.timeout)
		}
	}
	c.settle(0)
	c.requireNoneSuspected()
	require.Equal(c.t, leader, c.leader())
	for _, id := range c.Running() {
		require.Zero(c.t, c.Node(id).Stats().Dropped.Key, "at %s", id)
	}
	c.Key = key(2)
	crash(c, "n1")
}

// A restart is one way to replace a node's process.
type restart struct {
	name     string
	graceful bool
	downtime int // in timeouts
}

var restarts = []restart{
	{"leave and start at once", true, 0},
	{"leave and start later", true, 3},
	{"kill and start at once", false, 0},
	{"kill and start later", false, 3},
}

// rollingRestart moves each node in turn to the other version.
func rollingRestart(c *fleet, way restart) {
	for _, id := range c.topology.Nodes {
		if way.graceful {
			c.Stop(id)
		} else {
			c.Crash(id)
		}
		c.Run(time.Duration(way.downtime) * c.timeout)
		c.released[id] = !c.released[id]
		c.Start(id)
		c.settle(prompt)
	}
	c.requireNoneSuspected()
	crash(c, "n1")
}

// shrinkPaths loses the large packets of today's code. The release cannot shrink its own.
func shrinkPaths(c *fleet) {
	narrow := vigiltest.LAN()
	narrow.Shape = func(_ time.Duration, packet []byte) (time.Duration, bool) { return 0, len(packet) > 512 }
	for _, from := range c.Running() {
		for _, to := range c.Running() {
			if !c.released[from] && from != to {
				c.SetLink(from, to, narrow)
			}
		}
	}
	meta := strings.Repeat("m", vigil.MaxMetaLen)
	for _, id := range c.Running() {
		require.NoError(c.t, c.Node(id).SetMeta(meta))
	}
	c.settle(recovery)
	for _, id := range c.Running() {
		for m := range c.Node(id).View().All() {
			require.Equal(c.t, meta, m.Meta, "%s at %s", m.ID, id)
		}
	}
}
