package upgrade

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

// fleet is a simulated cluster in which each node runs one of the two versions.
type fleet struct {
	*vigiltest.Cluster[*node]
	setup
	t *testing.T

	released map[vigil.ID]bool          // the version that each node starts in
	health   map[vigil.ID]*vigil.Health // which a release does not get
	// suspicions are those of nodes that were running, since the cluster first settled.
	suspicions []suspicion
}

type suspicion struct {
	At                time.Duration
	Observer, Subject vigil.ID
}

// settledFleet returns a cluster whose verdicts are right.
func settledFleet(t *testing.T, s setup, m mix, r Release) *fleet {
	c := &fleet{setup: s, t: t, released: make(map[vigil.ID]bool), health: make(map[vigil.ID]*vigil.Health)}
	stores := make(map[vigil.ID]*vigiltest.Store) // each outlives its node's instances, of both versions
	for i, id := range s.topology.Nodes {
		c.released[id], stores[id] = m.released(i), new(vigiltest.Store)
	}
	c.Cluster = vigiltest.NewCluster(t, vigiltest.NewNetwork(1), s.topology, func(cfg vigil.Config) (*node, error) {
		start, own := startCurrent, c.settings
		if c.released[cfg.ID] {
			start = r.start
		}
		own.Omega.Store = stores[cfg.ID]
		cfg.Health = vigil.NewHealth(cfg.Clock)
		c.health[cfg.ID] = cfg.Health
		node, err := start(cfg, own)
		if err == nil {
			node.Subscribe(func(e vigil.Event) { c.note(cfg.ID, e) })
		}
		return node, err
	})
	c.Record()
	c.StartAll(s.timeout / 4)
	c.settle(5)
	c.suspicions = nil
	return c
}

// note records e if it is the suspicion of a running node.
func (c *fleet) note(observer vigil.ID, e vigil.Event) {
	if e.Status != vigil.Suspected || !slices.Contains(c.Running(), e.ID) {
		return
	}
	// An omega node sends nothing during its start-up grace period, in either version.
	// So the others rightly time out an instance that was killed, although the next runs.
	self, _ := c.Node(e.ID).View().Member(e.ID)
	ofKilledInstance := e.Epoch != 0 && e.Epoch != self.Epoch
	if c.Detector == "omega" && ofKilledInstance {
		return
	}
	c.suspicions = append(c.suspicions, suspicion{c.Now(), observer, e.ID})
}

// settle requires every verdict to be right within so many timeouts, and to stay
// so for five more, which outlasts the waits for stale tables and for refutations.
func (c *fleet) settle(timeouts float64) {
	c.t.Helper()
	const lasting, checksPerTimeout = 5, 10
	c.Run(time.Duration(timeouts * float64(c.timeout)))
	for range lasting * checksPerTimeout {
		require.NoError(c.t, c.check(), "at %v", c.Now())
		c.Run(c.timeout / checksPerTimeout)
	}
	for _, id := range c.Running() {
		stats := c.Node(id).Stats()
		require.Zero(c.t, stats.Dropped.Damaged+stats.Dropped.Version+stats.Dropped.Foreign, "%s cannot read some packets: %+v", id, stats.Dropped)
		require.Zero(c.t, stats.DuplicateIDs, "%s reports an ID conflict", id)
	}
}

// check says what is wrong with the verdicts, if anything.
func (c *fleet) check() error {
	if !c.partialView {
		if err := c.Exact(); err != nil {
			return err
		}
	}
	for _, component := range c.Components() {
		for _, id := range component {
			if err := c.checkNode(id, component); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *fleet) checkNode(id vigil.ID, component []vigil.ID) error {
	node := c.Node(id)
	for m := range node.View().All() {
		if c.partialView || m.Status != vigil.Trusted {
			continue
		}
		if self, _ := c.Node(m.ID).View().Member(m.ID); m.Epoch != self.Epoch {
			return fmt.Errorf("%s trusts an earlier instance of %s", id, m.ID)
		}
	}
	if node.SystemTrusted != nil && node.SystemTrusted() != (len(component) >= majority) {
		return fmt.Errorf("%s reaches %v, and its trust in the system is %v", id, component, node.SystemTrusted())
	}
	if node.Leader == nil {
		return nil
	}
	leader, firsts := node.Leader(), c.Node(component[0]).Leader()
	switch hasQuorum := len(component) >= c.Omega.Quorum; {
	case !hasQuorum && leader != "":
		return fmt.Errorf("%s names %s without a quorum", id, leader)
	case hasQuorum && !slices.Contains(component, leader):
		return fmt.Errorf("%s names %q, which is not among %v", id, leader, component)
	case leader != firsts:
		return fmt.Errorf("%s names %s, but %s names %s", id, leader, component[0], firsts)
	}
	return nil
}

// requireNoneSuspected fails the test if a running node was suspected, other than the excused.
func (c *fleet) requireNoneSuspected(excused ...vigil.ID) {
	c.t.Helper()
	if c.partialView {
		return // there, a running node is rightly suspected
	}
	wrong := slices.DeleteFunc(slices.Clone(c.suspicions), func(s suspicion) bool { return slices.Contains(excused, s.Subject) })
	require.Empty(c.t, wrong, "running nodes were suspected")
}

// leader returns the node that the first running node names, or "" if the detector elects none.
func (c *fleet) leader() vigil.ID {
	if node := c.Node(c.Running()[0]); node.Leader != nil {
		return node.Leader()
	}
	return ""
}

func startCurrent(cfg vigil.Config, s settings) (*node, error) {
	if s.Key != nil {
		var err error
		cfg.Keyring, err = vigil.NewKeyring(s.Key)
		if err != nil {
			return nil, err
		}
	}
	switch s.Detector {
	case "ttl":
		d, err := ttl.Start(cfg, &ttl.Options{Join: s.Join})
		return &node{Detector: d, Keyring: cfg.Keyring, SetMeta: func(meta string) error { return d.SetMeta(meta) }}, err
	case "addpath":
		d, err := addpath.Start(cfg, &addpath.Options{Join: s.Join})
		return &node{Detector: d, Keyring: cfg.Keyring, SetMeta: func(meta string) error { return d.SetMeta(meta) }}, err
	case "omega":
		d, err := omega.Start(cfg, &s.Omega)
		return &node{Detector: d, Keyring: cfg.Keyring, Leader: func() vigil.ID { return d.Leader() }}, err
	case "impact":
		d, err := impact.Start(cfg, &s.Impact)
		return &node{Detector: d, Keyring: cfg.Keyring, SystemTrusted: func() bool { return d.Trust().Trusted && !d.Trust().Stale }}, err
	}
	return nil, fmt.Errorf("no detector is named %q", s.Detector)
}
