package membership

import (
	"context"
	"fmt"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Algorithm is what ttl, addpath or cluster adds to this package.
type Algorithm[V any] struct {
	Name  string // begins each error, and keeps the detectors' packets apart
	Rule  table.Rule[V]
	Codec table.Codec[V]

	// Extend, if set, makes the Extension. It is called once, before the first verdict.
	Extend func(Core) Extension
}

// Detector is a running detector. Its methods are safe for concurrent use.
type Detector[V any] struct {
	*engine.Node
	name    string
	machine *machine[V]
}

// Start checks the settings and starts a detector. Nil options mean the defaults.
func Start[V any](algorithm Algorithm[V], cfg vigil.Config, opts *Options) (*Detector[V], error) {
	if opts == nil {
		opts = new(Options)
	}
	d := &Detector[V]{name: algorithm.Name}
	var err error
	d.Node, err = engine.New(cfg, engine.Protocol{Name: algorithm.Name, Interval: defaultInterval, Timeout: defaultTimeout})
	if err != nil {
		return nil, d.named(err)
	}
	d.machine, err = newMachine(d.Port(), d.Config(), *opts, algorithm)
	if err != nil {
		_ = d.Close()
		return nil, d.named(err)
	}
	if err := d.Run(d.machine); err != nil {
		return nil, d.named(err)
	}
	return d, nil
}

// AddPeer adds a configured neighbour, or gives one a new address.
func (d *Detector[V]) AddPeer(peer vigil.Peer) error {
	if peer.ID == d.Config().ID {
		return nil
	}
	if err := engine.CheckPeer("Peer", peer, d.Config().Transport); err != nil {
		return d.named(err)
	}
	return d.Step(func(now mono.Time) error { return d.machine.replacePeer(now, peer) })
}

// RemovePeer removes the configured neighbours with peer's ID or, if that is empty, its address.
func (d *Detector[V]) RemovePeer(peer vigil.Peer) error {
	return d.Step(func(now mono.Time) error { return d.machine.removePeer(now, peer) })
}

// SetMeta replaces this node's metadata.
func (d *Detector[V]) SetMeta(meta string) error {
	if err := checkMeta("the metadata", meta); err != nil {
		return d.named(err)
	}
	return d.Step(func(now mono.Time) error {
		d.machine.setMeta(now, meta)
		return nil
	})
}

// OnRejoin calls f each time that this node learns that the others had dropped it.
func (d *Detector[V]) OnRejoin(f func()) (cancel func()) {
	if f == nil {
		return func() {}
	}
	return d.machine.rejoins.feed.Subscribe(func(struct{}) { f() })
}

// WaitJoined waits until this node's View lists the cluster, or it has nobody to join.
func (d *Detector[V]) WaitJoined(ctx context.Context) error {
	select {
	case <-d.machine.join.done:
	case <-d.Done():
	case <-ctx.Done():
	}
	// Several of those may have happened. Having joined counts first, and then being closed.
	switch {
	case isClosed(d.machine.join.done):
		return nil
	case isClosed(d.Done()):
		return d.named(vigil.ErrClosed)
	}
	var inTouch bool
	d.Read(func() { inTouch = d.machine.join.inTouch })
	if inTouch {
		return d.named(fmt.Errorf("only nodes that are still joining have answered yet: %w", context.Cause(ctx)))
	}
	diagnosis := d.Diagnosis()
	if diagnosis == "" {
		d.Read(func() { diagnosis = d.machine.describeSilence() })
	}
	return d.named(fmt.Errorf("no seed or peer has answered yet (%s): %w", diagnosis, context.Cause(ctx)))
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// ReadTables calls f, which must change nothing, under the node's lock.
func (d *Detector[V]) ReadTables(f func(*table.Tables[V])) { d.Read(func() { f(d.machine.tables) }) }

// Step runs f as one step of the machine, unless the detector is closed or has departed.
func (d *Detector[V]) Step(f func(now mono.Time) error) error {
	err := vigil.ErrClosed
	d.Do(func(now mono.Time) {
		if d.machine.hasLeft() {
			return
		}
		err = f(now)
		d.machine.tickExtension(now) // so that the caller sees what follows from f
	})
	return d.named(err)
}

// named puts the detector's name before an error.
func (d *Detector[V]) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", d.name, err)
}
