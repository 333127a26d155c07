package omega

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxSeqSkip bounds one skip, so that a single absurd packet cannot use up the sequence
// numbers. It is thirteen years of heartbeats at the default Interval.
const maxSeqSkip = 1 << 32

// sendLog numbers this node's heartbeats, and remembers when the last 256 were sent.
// Other nodes acknowledge the low byte of a sequence number in their reports, so the
// log tells how old their news was by the time that this node handled it.
type sendLog struct {
	seq    uint64
	sentAt [256]mono.Time // indexed by the low byte of the sequence number
}

// next returns the sequence number of a heartbeat that is sent now.
func (l *sendLog) next(now mono.Time) uint64 {
	l.seq++
	l.sentAt[uint8(l.seq)] = now
	return l.seq
}

// skipTo carries on after a sequence number that this instance has used before, although
// it does not remember that. It reports whether the numbers had indeed gone back.
func (l *sendLog) skipTo(now mono.Time, used uint64) bool {
	next := min(used, l.seq+maxSeqSkip, maxSeq/2)
	if next <= l.seq {
		return false
	}
	l.seq = next
	for i := range l.sentAt {
		l.sentAt[i] = now
	}
	return true
}

// lag returns the least age, on arrival, of any trusted member's last heartbeat.
func (l *sendLog) lag(members []*member) (common estimate.CommonLag) {
	for _, m := range members {
		mine := m.last.aboutThisNode
		behind := uint64(uint8(l.seq) - mine.acked)
		acksThisInstance := mine.reception.heard() && behind < l.seq
		if m.status != vigil.Trusted || !acksThisInstance {
			continue
		}
		if behind == 0 {
			common.Add(0)
			continue
		}
		// The member sent its heartbeat before the one after the acknowledged one reached it.
		common.Add(m.last.at.Sub(l.sentAt[mine.acked+1]))
	}
	return common
}
