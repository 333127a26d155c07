// This file is built into package upgrade with every release. It presents the
// release's detectors in today's types.

package upgrade

import (
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	old "github.com/vigil-fd/vigil/internal/testing/upgrade/old"
	"github.com/vigil-fd/vigil/internal/testing/upgrade/old/addpath"
	"github.com/vigil-fd/vigil/internal/testing/upgrade/old/impact"
	"github.com/vigil-fd/vigil/internal/testing/upgrade/old/omega"
	"github.com/vigil-fd/vigil/internal/testing/upgrade/old/ttl"
)

func init() { linked.start = startReleased }

func startReleased(current vigil.Config, s settings) (*node, error) {
	cfg := oldConfig(current)
	if s.Key != nil {
		var err error
		cfg.Keyring, err = old.NewKeyring(s.Key)
		if err != nil {
			return nil, err
		}
	}
	n := &node{Keyring: cfg.Keyring}
	switch s.Detector {
	case "ttl":
		d, err := ttl.Start(cfg, &ttl.Options{Join: join(s.Join)})
		n.Detector, n.SetMeta = &oldDetector{inner: d, member: member}, d.SetMeta
		return n, err
	case "addpath":
		d, err := addpath.Start(cfg, &addpath.Options{Join: join(s.Join)})
		n.Detector, n.SetMeta = &oldDetector{inner: d, member: member}, d.SetMeta
		return n, err
	case "omega":
		o := s.Omega
		d, err := omega.Start(cfg, &omega.Options{
			Algorithm: omega.Algorithm(o.Algorithm), Store: o.Store, Quorum: o.Quorum, Direct: o.Direct, Preempt: o.Preempt,
		})
		n.Detector, n.Leader = &oldDetector{inner: d, member: member}, func() vigil.ID { return vigil.ID(d.Leader()) }
		return n, err
	case "impact":
		d, err := impact.Start(cfg, impactOptions(s))
		n.Detector, n.SystemTrusted = &oldDetector{inner: d, member: member}, func() bool { return d.Trust().Trusted && !d.Trust().Stale }
		return n, err
	}
	return nil, fmt.Errorf("no detector is named %q", s.Detector)
}

func oldConfig(current vigil.Config) old.Config {
	cfg := old.Config{
		ID: old.ID(current.ID), Transport: oldTransport{current.Transport}, Clock: oldClock{current.Clock}, Rand: current.Rand,
		Interval: current.Interval, Timeout: current.Timeout, Cluster: current.Cluster, Logger: current.Logger,
	}
	for _, peer := range current.Peers {
		cfg.Peers = append(cfg.Peers, old.Peer{ID: old.ID(peer.ID), Addr: old.Addr(peer.Addr)})
	}
	return cfg
}

func convert[To, From ~string](from []From) (to []To) {
	for _, s := range from {
		to = append(to, To(s))
	}
	return to
}

func join(current *vigil.Join) *old.Join {
	if current == nil {
		return nil
	}
	return &old.Join{Seeds: convert[old.Addr](current.Seeds)}
}

func impactOptions(s settings) *impact.Options {
	opts := &impact.Options{Algorithm: impact.Algorithm(s.Impact.Algorithm)}
	for _, subset := range s.Impact.Policy {
		weights := make(map[old.ID]float64)
		for id, weight := range subset.Impacts {
			weights[old.ID(id)] = weight
		}
		opts.Policy = append(opts.Policy, impact.Subset{Impacts: weights, Threshold: subset.Threshold, Await: subset.Await})
	}
	return opts
}

type oldTransport struct{ inner vigil.Transport }

func (t oldTransport) Send(to old.Addr, packet []byte) error {
	return t.inner.Send(vigil.Addr(to), packet)
}

func (t oldTransport) Listen(deliver func(old.Addr, []byte)) (func(), error) {
	return t.inner.Listen(func(from vigil.Addr, packet []byte) { deliver(old.Addr(from), packet) })
}

type oldClock struct{ vigil.Clock }

func (c oldClock) AfterFunc(d time.Duration, f func()) old.Timer { return c.Clock.AfterFunc(d, f) }

// oldDetector is a released Detector as one of today's.
type oldDetector struct {
	inner  old.Detector
	member func(old.Member) vigil.Member
	// The simulator takes an equal View to mean no change, so each is converted once.
	source old.View
	view   vigil.View
}

func (d *oldDetector) Close() error { return d.inner.Close() }

func (d *oldDetector) Status(id vigil.ID) vigil.Status {
	return vigil.Status(d.inner.Status(old.ID(id)))
}

func (d *oldDetector) View() vigil.View {
	if source := d.inner.View(); source != d.source {
		var members []vigil.Member
		for m := range source.All() {
			members = append(members, d.member(m))
		}
		d.source, d.view = source, vigil.NewView(members...)
	}
	return d.view
}

func (d *oldDetector) Subscribe(f func(vigil.Event)) func() {
	return d.inner.Subscribe(func(e old.Event) { f(vigil.Event{Member: d.member(e.Member), Was: vigil.Status(e.Was)}) })
}

// Stats has only the counters that the cases read.
func (d *oldDetector) Stats() vigil.Stats {
	s := d.inner.Stats()
	return vigil.Stats{
		ID: vigil.ID(s.ID), PacketsSent: s.PacketsSent, DuplicateIDs: s.DuplicateIDs,
		Dropped: vigil.Drops{Damaged: s.Dropped.Damaged, Foreign: s.Dropped.Foreign, Version: s.Dropped.Version, Key: s.Dropped.Key},
	}
}

func member(m old.Member) vigil.Member {
	return vigil.Member{
		ID: vigil.ID(m.ID), Status: vigil.Status(m.Status), Since: m.Since, Epoch: m.Epoch, Addr: vigil.Addr(m.Addr), Meta: m.Meta, Hops: m.Hops,
	}
}
