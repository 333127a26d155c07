package hashiraft

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// pingsInStallTimeout sets how often a leader's main loop is tried, and so how late a stall is noticed.
const pingsInStallTimeout = 8

var errStalled = errors.New("hashiraft: this server sends nothing, so that another is elected: " +
	"its Raft has been blocked for Options.StallTimeout, usually by its disk or its FSM")

// ping returns a request that goes through a server's main loop and changes nothing. Raft
// refuses it for its term of 0, and says in the refusal how long its log is.
func (d *Driver) ping() *raft.AppendEntriesRequest {
	return &raft.AppendEntriesRequest{RPCHeader: d.header}
}

// pingMainLoop reports whether this server's main loop answers before giveUp is closed or Raft is shut down.
func (d *Driver) pingMainLoop(giveUp <-chan struct{}) bool {
	replies := make(chan raft.RPCResponse, 1)
	for inbox := d.transport.inbox; ; inbox = nil {
		select {
		case inbox <- raft.RPC{Command: d.ping(), RespChan: replies}:
		case <-replies:
			return true
		case <-giveUp:
			return false
		case <-d.done:
			return false
		}
	}
}

// guardMainLoop silences a leader for as long as its main loop is stuck.
//
// That loop writes the log and feeds the FSM, so nothing commits while either blocks it. But
// other goroutines send the heartbeats, so the followers would never notice. The loop cannot
// hand over either. Silence looks to them like a crash, which Raft is safe against.
func (d *Driver) guardMainLoop() {
	ticker := time.NewTicker(d.opts.StallTimeout / pingsInStallTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-d.done:
			return
		}
		if d.raft.State() == raft.Leader {
			d.awaitMainLoop()
		}
	}
}

func (d *Driver) awaitMainLoop() {
	// The flag is this ping's own, so a timer that fires just after the answer silences nobody.
	stalled := new(atomic.Bool)
	d.transport.stalled.Store(stalled)
	timer := time.AfterFunc(d.opts.StallTimeout, func() { stalled.Store(d.snapshots.restores.Load() == 0) })
	defer timer.Stop()
	restores := d.snapshots.restores.Load()
	if d.pingMainLoop(nil) {
		d.transport.stalled.Store(nil)
		d.snapshots.restores.Add(-restores) // those that began before the ping have ended
	}
}

// snapshotStore is the application's, and notices a call of Raft's Restore. That occupies the
// leader's main loop for as long as the data takes, and would fail if the lead moved meanwhile.
type snapshotStore struct {
	raft.SnapshotStore
	raft     atomic.Pointer[raft.Raft] // nil until NewRaft has returned
	restores atomic.Int64              // how many may still be running
}

// Create knows a Restore by its index: an ordinary snapshot is of entries that are in the log.
func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64, configuration raft.Configuration,
	configurationIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	if r := s.raft.Load(); r != nil && r.State() == raft.Leader && index > r.LastIndex() {
		s.restores.Add(1)
	}
	return s.SnapshotStore.Create(version, index, term, configuration, configurationIndex, transport)
}
