package transport_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/transport/transporttest"
)

// exchange joins Adapters in memory, and delivers from inside Send.
type exchange struct {
	mu       sync.Mutex
	adapters map[vigil.Addr]*transport.Adapter
}

func (x *exchange) open(*testing.T) (vigil.Transport, vigil.Addr) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.adapters == nil {
		x.adapters = make(map[vigil.Addr]*transport.Adapter)
	}
	self := vigil.Addr(fmt.Sprint("host", len(x.adapters)))
	x.adapters[self] = transport.NewAdapter(func(to vigil.Addr, packet []byte) error {
		x.mu.Lock()
		peer := x.adapters[to]
		x.mu.Unlock()
		if peer == nil {
			return errNoSuchHost
		}
		peer.Deliver(self, packet)
		return nil
	})
	return x.adapters[self], self
}

var errNoSuchHost = errors.New("no such host")

func ignore(vigil.Addr, []byte) {}

func TestAdapterConformance(t *testing.T) {
	transporttest.Run(t, transporttest.Network{Open: new(exchange).open})
}

func TestAdapterPassesOnTheHostsError(t *testing.T) {
	a, _ := new(exchange).open(t)
	assert.ErrorIs(t, a.Send("nowhere", []byte{1}), errNoSuchHost)
}

func TestAMissingPartIsAnErrorRatherThanAPanic(t *testing.T) {
	for want, broken := range map[string]vigil.Transport{
		"no send function": transport.NewAdapter(nil),
		"no Transport":     transport.NewMux(nil).Channel(0),
	} {
		_, err := broken.Listen(ignore)
		require.ErrorContains(t, err, want)
		assert.ErrorContains(t, broken.Send("b", []byte{1}), want)
	}
}
