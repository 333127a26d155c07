package prom

import (
	"strings"

	"github.com/vigil-fd/vigil/lease"
)

func leaseMetrics() []metric {
	return []metric{
		byLease("lease_shards", "Shards of a name that this process asks for; 1 for Hold.", func(h lease.Holding) int { return h.Shards }),
		byLease("lease_held_shards", "Shards of a name whose terms run in this process.", func(h lease.Holding) int { return len(h.Held) }),
		byLease("lease_callers", "Processes that ask for a name, when this one last looked.", func(h lease.Holding) int { return h.Callers }),
		single("lease_terms_total", "Terms of leases that have begun in this process.", func(s *scrape) uint64 { return s.leases.Terms }),
		single("lease_store_calls_total", "Calls to the lease store.", func(s *scrape) uint64 { return s.leases.Calls }),
		single("lease_store_failures_total", "Calls to the lease store that failed or timed out.", func(s *scrape) uint64 { return s.leases.Failures }),
	}
}

// byLease returns a metric with a series for each name. Names that differ only in bytes
// that are not UTF-8 are added up, since a series that came twice would fail the whole scrape.
func byLease(name, help string, read func(lease.Holding) int) metric {
	return metric{name, help, []string{"lease"}, func(s *scrape, emit emit) {
		sums := make(map[string]int)
		for _, h := range s.leases.Holdings {
			sums[strings.ToValidUTF8(h.Name, "\uFFFD")] += read(h)
		}
		for name, sum := range sums {
			emit(float64(sum), name)
		}
	}}
}
