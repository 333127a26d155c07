package observe

import (
	"cmp"
	"slices"

	"github.com/vigil-fd/vigil"
	catalogue "github.com/vigil-fd/vigil/internal/problem"
)

// gravity ranks problems. Anybody who can send a packet can cause passing ones by the dozen,
// and those must not push the reason for an outage out of sight.
type gravity int

const (
	passing  gravity = iota // seen now and then, such as a dropped packet
	standing                // with one peer, address or check, until it is mended
	general                 // with this node or the whole cluster, such as a missing majority
	severe
)

func gravityOf(kind *catalogue.Kind) gravity {
	switch {
	case kind.Severe:
		return severe
	case kind.Expiry > 0:
		return passing
	case kind.Subject == "", kind == catalogue.Unhealthy:
		return general
	}
	return standing
}

// gravestFirst returns the problems by gravity, and otherwise in the order given.
func gravestFirst(problems []vigil.Problem) []vigil.Problem {
	gravities := make(map[string]gravity)
	for _, kind := range catalogue.All() {
		gravities[kind.Name] = gravityOf(kind)
	}
	return slices.SortedStableFunc(slices.Values(problems), func(a, b vigil.Problem) int {
		return cmp.Compare(gravities[b.Kind], gravities[a.Kind])
	})
}
