package observe

import (
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
	catalogue "github.com/vigil-fd/vigil/internal/problem"
)

// holding is a lease.Holding.
type holding struct {
	Name    string `json:"name"`
	Shards  int    `json:"shards"`
	Held    []int  `json:"held"`
	Callers int    `json:"callers"`
}

func (h holding) String() string {
	return fmt.Sprintf("lease %q: holds %d of %d, among %d callers", h.Name, len(h.Held), h.Shards, h.Callers)
}

// leaseState is what Options.Leases says at one moment.
type leaseState struct {
	holdings []holding
	problems []vigil.Problem
}

func (h *Handler) leaseState() (s leaseState) {
	if h.leases == nil {
		return s
	}
	stats := h.leases.Stats()
	for _, held := range stats.Holdings {
		s.holdings = append(s.holdings, holding{text(held.Name), held.Shards, append([]int{}, held.Held...), held.Callers})
	}
	s.problems = stats.Problems
	return s
}

// obstacle returns the gravest problem that keeps this process from holding what it asks for, or "".
// A lost write is over by the time that it is reported, and the work goes on, so it is none.
func (s leaseState) obstacle() string {
	problems := slices.DeleteFunc(gravestFirst(s.problems), func(p vigil.Problem) bool { return p.Kind == catalogue.LeaseDataLost.Name })
	if len(problems) == 0 {
		return ""
	}
	return problems[0].Message
}
