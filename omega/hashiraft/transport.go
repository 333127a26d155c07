package hashiraft

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// transport is the application's, with three additions: the pre-votes of an election that
// was brought forward are paced, a request can be put among those that arrive, and a
// leader whose main loop is stuck sends no entries or heartbeats.
type transport struct {
	raft.Transport
	preVoter raft.WithPreVote
	done     <-chan struct{}
	close    func() error

	campaign atomic.Pointer[campaign]    // the last that was brought forward, or nil
	stalled  atomic.Pointer[atomic.Bool] // whether the ping under way is overdue, or nil
	inbox    chan raft.RPC
}

// Raft looks for these by type assertion, and silently does without.
var (
	_ raft.WithPreVote = (*transport)(nil)
	_ raft.WithClose   = (*transport)(nil)
)

// newTransport needs a network that checkConfig has accepted.
func newTransport(network raft.Transport, done <-chan struct{}) *transport {
	t := &transport{Transport: network, preVoter: network.(raft.WithPreVote), done: done, inbox: make(chan raft.RPC)}
	t.close = func() error { return nil }
	if closer, ok := network.(raft.WithClose); ok {
		t.close = sync.OnceValue(closer.Close)
	}
	return t
}

func (t *transport) Close() error { return t.close() }

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox }

// whySilent returns why this server must send nothing that would pass for a leader's heartbeat, or nil.
// It is the main loop that stops the heartbeats at a shutdown, so a stuck one would leave them running.
func (t *transport) whySilent() error {
	if stalled := t.stalled.Load(); stalled != nil && stalled.Load() {
		return errStalled
	}
	select {
	case <-t.done:
		return raft.ErrRaftShutdown
	default:
		return nil
	}
}

func (t *transport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	if err := t.whySilent(); err != nil {
		return err
	}
	return t.Transport.AppendEntries(id, target, request, response)
}

func (t *transport) AppendEntriesPipeline(id raft.ServerID, target raft.ServerAddress) (raft.AppendPipeline, error) {
	inner, err := t.Transport.AppendEntriesPipeline(id, target)
	if err != nil {
		return nil, err
	}
	return pipeline{inner, t}, nil
}

// pipeline falls silent with its transport.
type pipeline struct {
	raft.AppendPipeline
	transport *transport
}

func (p pipeline) AppendEntries(request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	if err := p.transport.whySilent(); err != nil {
		return nil, err
	}
	return p.AppendPipeline.AppendEntries(request, response)
}

// forward passes the requests that arrive to the inbox, until Raft is shut down.
func (t *transport) forward() {
	for arrivals := t.Transport.Consumer(); ; {
		select {
		case rpc := <-arrivals:
			select {
			case t.inbox <- rpc:
			case <-t.done:
				return
			}
		case <-t.done:
			return
		}
	}
}

// inject hands Raft a request as if it had arrived. It gives up after patience, since
// by then the reason for the request may have passed.
func (t *transport) inject(request *raft.TimeoutNowRequest, patience time.Duration) (taken bool) {
	select {
	case t.inbox <- raft.RPC{Command: request, RespChan: make(chan raft.RPCResponse, 1)}:
		return true
	case <-time.After(patience):
	case <-t.done:
	}
	return false
}

// hurry has c pace the pre-votes that Raft is about to send.
func (t *transport) hurry(c *campaign) { t.campaign.Store(c) }

func (t *transport) RequestPreVote(id raft.ServerID, target raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	ask := func() error {
		*response = raft.RequestPreVoteResponse{}
		return t.preVoter.RequestPreVote(id, target, request, response)
	}
	if c := t.campaign.Load(); c != nil && time.Now().Before(c.until) {
		return c.canvass(request.Term, response, ask)
	}
	return ask()
}
