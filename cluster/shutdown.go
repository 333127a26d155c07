package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Shutdown is the planned way to stop. It cancels the leader's work with [vigil.ErrHandover], waits
// for it for up to Options.Drain, and hands the lead over. It then delivers this node's last
// broadcasts, has its leave acknowledged, and closes. When ctx ends it closes anyway, and returns
// an error that says what it was waiting for. On a node that is closed it does nothing.
//
// The work of Lead should not call it, since it would wait for itself until Drain has passed.
func (n *Node) Shutdown(ctx context.Context) error {
	err := n.handOver(ctx)
	if err == nil {
		err = n.core.Depart(ctx)
	}
	if errors.Is(err, vigil.ErrClosed) {
		err = nil
	}
	return errors.Join(err, n.Close())
}

// handOver makes this node ineligible for good, and waits until it has given up the lead.
func (n *Node) handOver(ctx context.Context) error {
	m := n.machine
	err := n.core.Step(func(mono.Time) error {
		m.shuttingDown = true
		m.election.SetEligible(false)
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case <-m.handedOver.Done():
	case <-n.Done():
	case <-ctx.Done():
		if m.handedOver.Err() == nil {
			return named(fmt.Errorf("the leader's work has not returned: %w", context.Cause(ctx)))
		}
	}
	return nil
}
