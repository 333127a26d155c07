package hashiraft

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vigil-fd/vigil"
)

const (
	// pollPatienceShare sets the least that a poll waits for a better successor once it has a
	// good one: Stagger/pollPatienceShare, which covers the jitter between two answers on a LAN.
	pollPatienceShare = 10
	// maxHandOverGap caps the wait between an unhealthy leader's attempts to hand over.
	maxHandOverGap = time.Minute
)

// handOver passes the lead to any voter that will take it, if this server has it.
func (d *Driver) handOver(ctx context.Context) error {
	if d.raft.State() != raft.Leader {
		return nil
	}
	// The oracle may be wrong, so those that it doubts are tried too, but last.
	var likely, doubted []raft.Server
	for _, server := range slices.Concat(d.order.successors(d.order.self)) {
		if d.doubts(server.ID) || d.member(server.ID).Reason == vigil.ReasonUnhealthy {
			doubted = append(doubted, server)
		} else {
			likely = append(likely, server)
		}
	}
	servers := slices.Concat(likely, doubted)
	if i, found := d.firstUpToDate(ctx, likely); found {
		servers = slices.Concat(servers[i:i+1], servers[:i], servers[i+1:])
	}
	var failures []error
	for _, server := range servers {
		err := d.transferTo(ctx, server)
		if err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("to %s: %w", server.ID, err))
		if ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failures...)
}

// leadOnlyWhileHealthy hands the lead to a healthy voter whenever this server has it and is
// unhealthy. Until it recovers, its attempts come ever more rarely: Raft refuses writes during
// each, and two servers that wrongly take each other for healthy would pass the lead to and fro.
func (d *Driver) leadOnlyWhileHealthy() {
	var gap time.Duration
	for {
		woken, retry := d.wokenForHealth, (<-chan time.Time)(nil)
		if d.member(d.order.self).Reason != vigil.ReasonUnhealthy {
			gap = 0
		} else if healthy := d.healthySuccessors(); len(healthy) > 0 {
			if i, found := d.firstUpToDate(context.Background(), healthy); found {
				_ = d.transferTo(context.Background(), healthy[i]) // if it fails, this server still leads at the retry
			}
			gap = min(max(2*gap, d.raft.ReloadableConfig().ElectionTimeout), maxHandOverGap)
			woken, retry = nil, time.After(gap)
		}
		select {
		case <-woken:
		case <-retry:
		case <-d.done:
			return
		}
	}
}

// healthySuccessors returns the voters that the oracle vouches for, best first, or none if this server does not lead.
func (d *Driver) healthySuccessors() []raft.Server {
	if d.raft.State() != raft.Leader {
		return nil
	}
	return slices.DeleteFunc(slices.Concat(d.order.successors(d.order.self)), func(s raft.Server) bool {
		member := d.member(s.ID)
		return member.Status != vigil.Trusted || member.Reason != vigil.ReasonNone
	})
}

// firstUpToDate asks the servers for the length of their logs, and returns the index of the first
// that has every committed entry. Raft refuses writes from the start of a transfer until its target
// has caught up, and does not say how far behind each is. Writes go on during this poll.
func (d *Driver) firstUpToDate(ctx context.Context, servers []raft.Server) (first int, found bool) {
	type answer struct {
		server   int
		upToDate bool
	}
	began, committed := time.Now(), d.raft.CommitIndex()
	answers := make(chan answer, len(servers))
	for i, server := range servers {
		go func() {
			var response raft.AppendEntriesResponse
			err := d.transport.AppendEntries(server.ID, server.Address, d.ping(), &response)
			answers <- answer{i, err == nil && response.LastLog >= committed}
		}()
	}
	first = len(servers)
	answered := make([]bool, len(servers))
	patience := time.NewTimer(d.raft.ReloadableConfig().ElectionTimeout)
	defer patience.Stop()
	for slices.Contains(answered[:first], false) {
		select {
		case a := <-answers:
			answered[a.server] = true
			if !a.upToDate {
				continue
			}
			if !found { // a better server gets about one more round trip
				patience.Reset(max(time.Since(began), d.opts.Stagger/pollPatienceShare))
			}
			first, found = min(first, a.server), true
		case <-patience.C:
			return first, found
		case <-ctx.Done():
			return first, found
		}
	}
	return first, found
}

// transferTo returns nil once this server does not lead, for whatever reason.
func (d *Driver) transferTo(ctx context.Context, server raft.Server) error {
	for d.raft.State() == raft.Leader {
		if err := ctx.Err(); err != nil {
			return err
		}
		// Raft would never answer a transfer that is still queued when it shuts down,
		// and a goroutine would wait for ever. So ask only a main loop that runs.
		if !d.pingMainLoop(ctx.Done()) {
			continue
		}
		err := d.await(ctx, d.raft.LeadershipTransferToServer(server.ID, server.Address))
		switch {
		case err == nil || d.raft.State() != raft.Leader:
			return nil
		case !errors.Is(err, raft.ErrLeadershipTransferInProgress) && !errors.Is(err, raft.ErrEnqueueTimeout):
			return err
		}
		// Raft runs one transfer at a time, and reports a failure before it has cleared it away.
		select {
		case <-time.After(d.opts.Stagger):
		case <-ctx.Done():
		}
	}
	return nil
}

func (d *Driver) await(ctx context.Context, future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-d.done:
		return raft.ErrRaftShutdown
	}
}
