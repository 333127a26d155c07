package election

import (
	"maps"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// A voter that leaves stops counting, so that a fleet can shrink faster than its leader can
// change the voters. That is safe only for a node that knows all that the voter had agreed to.
// Otherwise a minority that heard of the leaves could outvote a decree that those voters had
// committed. So a leave names the voter's last decree, and counts only for that one and later
// ones. It also names the highest term that the voter knew, which a leader must then outbid.

// leave is one voter's last word.
type leave struct {
	lineage lineageID
	stamp   stamp
	heardAt mono.Time
}

// Leave ends this node's part, and returns its last word.
func (e *Election) Leave() []byte {
	e.tenure = nil
	e.port.AfterPublish(e.outcome.Close)
	var last gossip
	if e.current != nil {
		last = e.current.gossip
	}
	return last.decree.stamp.append(last.id.append(e.highest.append(nil)))
}

// ReceiveLeave takes the last word of the instance with the given epoch.
func (e *Election) ReceiveLeave(now mono.Time, epoch uint64, payload []byte) {
	r := wire.NewReader(payload)
	highest := readTerm(&r)
	last := leave{lineage: readLineageID(&r), stamp: readStamp(&r), heardAt: now}
	if !r.OK() || epoch == e.self.epoch {
		return
	}
	e.hearOf(highest)
	e.addLeave(epoch, last)
	e.membersChanged()
}

func (e *Election) addLeave(epoch uint64, last leave) {
	if e.leaves == nil {
		e.leaves = make(map[uint64]leave)
	}
	if len(e.leaves) < wire.MaxMembers { // one that is not kept counts as a crash, which is safe
		e.leaves[epoch] = last
	}
}

// leftBefore reports whether a voter has left without having seen a later decree than the lineage's.
func (e *Election) leftBefore(l *lineage, voter instance) bool {
	last, left := e.leaves[voter.epoch]
	return left && (last.lineage != l.id || last.stamp.compare(l.decree.stamp) <= 0)
}

// rememberLeaves carries the leaves that others have passed on over to the lineage's next decree.
func (e *Election) rememberLeaves(l *lineage) {
	if len(l.left) == 0 {
		return
	}
	for i, voter := range l.decree.voters.list {
		if _, known := e.leaves[voter.epoch]; !known && l.left.has(i) {
			e.addLeave(voter.epoch, leave{l.id, l.decree.stamp, l.adoptedAt})
		}
	}
}

// forgetLeaves drops the leaves of instances that are voters no longer. A decree that is on its
// way may still make one a voter, so each is kept for a while in any case.
func (e *Election) forgetLeaves(now mono.Time) {
	maps.DeleteFunc(e.leaves, func(epoch uint64, last leave) bool {
		if now < last.heardAt.Add(e.timing.keepOutvoted) {
			return false
		}
		for _, l := range e.lineages {
			if l.decree.voters.index(epoch) >= 0 {
				return false
			}
		}
		return true
	})
	if len(e.leaves) == 0 {
		e.leaves = nil
	}
}
