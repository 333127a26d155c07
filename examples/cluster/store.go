package main

import (
	"fmt"

	"github.com/vigil-fd/vigil"
)

// write is what the leader's job sends to the store.
type write struct {
	Token int64
	Job   job // for the audit only
}

// job names one call of a leader's work.
type job struct {
	Node   vigil.ID
	Epoch  uint64
	Number int
}

// store stands for a database that fences: it refuses a token below the highest that it has seen.
//
// It also audits the result, without looking at tokens. A write is stale if its job has been
// succeeded: if a job that made its first write later has written since.
type store struct {
	highest int64

	seen    map[job]bool
	current job

	landed, staleRefused, staleLanded, wronglyRefused int
}

func (s *store) take(w write) {
	accepted := w.Token >= s.highest
	if accepted {
		s.highest = w.Token
		s.landed++
	}

	if !s.seen[w.Job] {
		s.seen[w.Job], s.current = true, w.Job
	}
	switch isStale := w.Job != s.current; {
	case isStale && accepted:
		s.staleLanded++
	case isStale:
		s.staleRefused++
	case !accepted:
		s.wronglyRefused++
	}
}

// verdict returns the audit in words, and an error if fencing has failed.
func (s *store) verdict() (string, error) {
	text := fmt.Sprintf("The store took %d writes from %d terms, and refused %d from former leaders.\nStale writes that landed: %d",
		s.landed, len(s.seen), s.staleRefused, s.staleLanded)
	if s.staleLanded > 0 || s.wronglyRefused > 0 {
		return text, fmt.Errorf("%d stale writes landed, and %d of the leader's were refused", s.staleLanded, s.wronglyRefused)
	}
	return text, nil
}
