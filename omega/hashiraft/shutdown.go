package hashiraft

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Shutdown is for a planned stop. If this server leads, it first hands the lead to the
// oracle's best candidate whose log is up to date, or else to any voter that will take it.
// It then shuts Raft down, and waits for that. It returns at most Stagger after ctx has ended.
//
// An error says that the lead was not handed over, in which case the others elect a leader
// as after a crash, or that Raft's goroutines have not all ended. Raft is shut down and its
// transport closed all the same, but a call of a store or the FSM that hangs is still running.
func (d *Driver) Shutdown(ctx context.Context) error {
	err := d.handOver(ctx)
	if err != nil {
		err = fmt.Errorf("hashiraft: the lead was not handed over: %w", err)
	}
	return errors.Join(err, d.stopRaft(ctx))
}

func (d *Driver) stopRaft(ctx context.Context) error {
	future := d.raft.Shutdown()
	stopped := make(chan error, 1)
	go func() { stopped <- future.Error() }()
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	// Raft closes the transport only after its goroutines, some of which may be waiting for a
	// peer. Closing it now ends those, so a Raft that is not stuck needs only a moment more.
	_ = d.transport.Close() // Raft ignores this error too
	select {
	case err := <-stopped:
		return err
	case <-time.After(d.opts.Stagger):
		return fmt.Errorf("hashiraft: Raft has not finished shutting down, and may still be using its stores: %w", ctx.Err())
	}
}
