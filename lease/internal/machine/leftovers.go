package machine

import (
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/balance"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// findLeftovers notes the shards that may fall to this process though it is unfit. The healthy
// callers take each free shard that they can start. So if they are all busy, and a shard stays
// free for a TTL, none of them can start it, and an unhealthy holder is better than none.
func (m *Machine) findLeftovers(n *name, t record.Table, unfit bool) {
	was := n.leftovers
	n.leftovers = nil
	if !unfit || n.shards == 0 || !balance.HealthyAreBusy(t) {
		return
	}
	n.leftovers = map[int]mono.Time{}
	for shard, g := range t.Grants {
		from, noted := was[shard]
		switch {
		case noted && (g.Session == "" || g.Session == m.ledger.Session()):
		case g.Session == "":
			from = m.now.Mono.Add(m.TTL)
		default:
			continue
		}
		n.leftovers[shard] = from
		if m.now.Mono < from {
			m.alarm = min(m.alarm, from)
		}
	}
}

func (m *Machine) isLeftover(n *name, shard int) bool {
	from, noted := n.leftovers[shard]
	return noted && from <= m.now.Mono
}
