package transport_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/ttl"
)

func TestANodeWhoseSeedIsABalancerFindsTheNodesThatItsFirstConnectionHides(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		// start returns the node's address, and the members that it comes to trust.
		start := func(id vigil.ID, seeds ...vigil.Addr) (vigil.Addr, <-chan vigil.ID) {
			socket := open(t, kind)
			cfg := vigil.Config{ID: id, Transport: transport.NewMux(socket).Channel(1), Interval: 100 * time.Millisecond, Timeout: 5 * time.Second}
			d, err := ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: seeds, Advertise: socket.Addr()}})
			require.NoError(t, err)
			t.Cleanup(func() { _ = d.Close() })
			trusted := make(chan vigil.ID, 100)
			d.Subscribe(func(e vigil.Event) {
				if e.Status == vigil.Trusted && e.Was == vigil.Unknown && e.ID != id {
					trusted <- e.ID
				}
			})
			return socket.Addr(), trusted
		}
		partner, _ := start("partner")
		hidden, _ := start("hidden")
		balancer := startProxy(t, partner)
		_, trusted := start("caller", balancer.addr)
		require.Equal(t, vigil.ID("partner"), next(t, trusted))

		balancer.mu.Lock()
		balancer.target = hidden // for new connections only
		balancer.mu.Unlock()
		require.Equal(t, vigil.ID("hidden"), next(t, trusted))
	})
}
