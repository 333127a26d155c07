package election

import (
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Leave ends this node's part, and returns its last word.
func (e *Election) Leave() []byte {
	e.dropLead()
	e.port.AfterPublish(e.outcome.Close)
	var followed *consensus.Group
	if e.current != nil {
		followed = e.current.Group
	}
	return appendLeave(nil, e.node.Leave(followed))
}

// ReceiveLeave takes the last word of the instance with the given epoch.
func (e *Election) ReceiveLeave(_ mono.Time, epoch uint64, payload []byte) {
	r := wire.NewReader(payload)
	leave := readLeave(&r)
	if !r.OK() || epoch == e.self.Epoch {
		return
	}
	e.node.ReceiveLeave(epoch, leave)
	e.membersChanged()
}

// forgetLeaves drops the leaves of instances that are voters no longer. An entry that is on its
// way may still make one a voter, so each is kept for a while in any case.
func (e *Election) forgetLeaves(now mono.Time) {
	expired := make(map[uint64]bool)
	for epoch := range e.node.Leaves() {
		heardAt, known := e.leaveHeardAt[epoch]
		switch {
		case !known:
			if e.leaveHeardAt == nil {
				e.leaveHeardAt = make(map[uint64]mono.Time)
			}
			e.leaveHeardAt[epoch] = now
		case now >= heardAt.Add(e.timing.keepObsolete):
			expired[epoch] = true
		}
	}
	for _, g := range e.groups {
		g.deleteVoters(expired)
	}
	for epoch := range expired {
		e.node.ForgetLeave(epoch)
		delete(e.leaveHeardAt, epoch)
	}
	if len(e.leaveHeardAt) == 0 {
		e.leaveHeardAt = nil
	}
}
