package upgrade

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
)

// runHealth has up to two of today's nodes fall unhealthy and recover. Released nodes
// must read every packet, suspect nobody, and agree with the others on the leader.
func runHealth(t *testing.T, r Release) {
	for _, s := range setups() {
		for _, m := range mixes {
			t.Run(s.name+"/"+m.name, func(t *testing.T) {
				c := settledFleet(t, s, m, r)
				upgraded := slices.DeleteFunc(c.Running(), func(id vigil.ID) bool { return c.released[id] })
				unhealthy := upgraded[:min(len(upgraded), 2)]
				for _, id := range unhealthy {
					c.health[id].Set("disk", errors.New("full"))
				}
				c.settle(3)
				// With FewestRestarts, only an upgraded follower knows to take over.
				if s.Omega.Algorithm != omega.FewestRestarts || len(upgraded) > len(unhealthy) {
					require.NotContains(t, unhealthy, c.leader())
				}
				for _, id := range unhealthy {
					c.health[id].Set("disk", nil)
				}
				c.settle(3)
				c.requireNoneSuspected()
			})
		}
	}
}
