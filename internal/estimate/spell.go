package estimate

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// A spell ends when the peer has been heard regularly for spellBreak base timeouts.
	spellBreak = 2
	// It is lasting once it has had lastingSilences, over at least lastingFor base timeouts. The count
	// rules out a brief return between two outages, and the time a single queue that drains.
	lastingSilences = 4
	lastingFor      = 8
)

// spell follows a run of silences that are each longer than the base timeout. The zero spell has none.
type spell struct {
	silences      int
	first, latest mono.Time // when those silences ended
	lasting       bool      // long silences are the path's normal state
}

// add takes a silence of any length, which has just ended.
func (s *spell) add(now mono.Time, gap, base time.Duration) {
	began := now.Add(-gap)
	if began.Sub(s.latest) >= spellBreak*base {
		*s = spell{}
	}
	if gap <= base {
		return
	}
	if s.silences == 0 {
		s.first = now
	}
	s.silences, s.latest = min(s.silences+1, lastingSilences), now
	s.lasting = s.silences == lastingSilences && now.Sub(s.first) >= lastingFor*base
}
