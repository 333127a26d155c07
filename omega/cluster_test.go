package omega_test

import (
	"bytes"
	"log/slog"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	ms       = time.Millisecond
	interval = 100 * ms
	timeout  = 500 * ms
)

var (
	counting = []omega.Algorithm{omega.LeastSuspected, omega.LeastSuspectedFixed}
	all      = append(slices.Clone(counting), omega.FewestRestarts)
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// scaled returns full if $VIGIL_LONG is set, and otherwise quick.
func scaled[T any](quick, full T) T {
	if os.Getenv("VIGIL_LONG") != "" {
		return full
	}
	return quick
}

func forEach(t *testing.T, algorithms []omega.Algorithm, test func(t *testing.T, o omega.Options)) {
	for _, a := range algorithms {
		t.Run(a.String(), func(t *testing.T) { test(t, omega.Options{Algorithm: a}) })
	}
}

// cluster gives each machine a disk.
type cluster struct {
	*vigiltest.Cluster[*omega.Detector]
	t         vigiltest.TB
	stores    map[vigil.ID]*vigiltest.Store
	configure func(*vigil.Config, *omega.Options)
}

func newCluster(t vigiltest.TB, net *vigiltest.Network, topology vigiltest.Topology, o omega.Options) *cluster {
	c := &cluster{t: t, stores: make(map[vigil.ID]*vigiltest.Store), configure: func(*vigil.Config, *omega.Options) {}}
	if o.Algorithm == omega.LeastSuspectedFixed {
		o.Members = topology.Nodes
	}
	c.Cluster = vigiltest.NewCluster(t, net, topology, func(cfg vigil.Config) (*omega.Detector, error) {
		o := o
		o.Store = c.store(cfg.ID)
		c.configure(&cfg, &o)
		return omega.Start(cfg, &o)
	})
	return c
}

func newMesh(t vigiltest.TB, nodes int, o omega.Options) *cluster {
	return newCluster(t, vigiltest.NewNetwork(1), vigiltest.Clique(nodes), o)
}

func (c *cluster) store(id vigil.ID) *vigiltest.Store {
	if c.stores[id] == nil {
		c.stores[id] = new(vigiltest.Store)
	}
	return c.stores[id]
}

// open starts every node, and returns the leader and the followers.
func (c *cluster) open() (vigil.ID, []vigil.ID) {
	c.t.Helper()
	c.StartAll(interval)
	leader := c.settle(2 * timeout)
	return leader, c.but(leader)
}

func (c *cluster) settle(within time.Duration) vigil.ID {
	c.t.Helper()
	return vigiltest.SettleLeader(c.Cluster, within, 3*timeout)
}

func (c *cluster) but(ids ...vigil.ID) []vigil.ID {
	return slices.DeleteFunc(slices.Clone(c.Topology.Nodes), func(id vigil.ID) bool { return slices.Contains(ids, id) })
}

// restartOften takes a node to a high incarnation, and leaves it running.
func (c *cluster) restartOften(id vigil.ID, times int) {
	for range times {
		c.Start(id)
		c.Run(ms)
	}
}

func (c *cluster) deafen(id vigil.ID) {
	for _, other := range c.but(id) {
		c.CutOneWay(other, id)
	}
}

// watch records the leaders that the given nodes name from now on.
func (c *cluster) watch(ids ...vigil.ID) *[]vigil.ID {
	named := new([]vigil.ID)
	for _, id := range ids {
		c.Node(id).OnLeader(func(leader vigil.ID) {
			if !slices.Contains(*named, leader) {
				*named = append(*named, leader)
			}
		})
	}
	return named
}

// packetsPerInterval runs for ten seconds.
func (c *cluster) packetsPerInterval() float64 {
	packets := 0.0
	c.Tap(func(vigiltest.Packet) { packets++ })
	defer c.Tap(nil)
	c.Run(100 * interval)
	return packets / 100
}

// record keeps what from sends to to.
func (c *cluster) record(from, to vigil.ID) *[][]byte {
	packets := new([][]byte)
	c.Tap(func(p vigiltest.Packet) {
		if p.From == from && p.To == to {
			*packets = append(*packets, bytes.Clone(p.Bytes))
		}
	})
	return packets
}

func (c *cluster) logTo(log *bytes.Buffer) {
	configure := c.configure
	c.configure = func(cfg *vigil.Config, o *omega.Options) {
		configure(cfg, o)
		cfg.Logger = slog.New(slog.NewTextHandler(log, nil))
	}
}

func keyring(t testing.TB, key []byte) *vigil.Keyring {
	ring, err := vigil.NewKeyring(key)
	require.NoError(t, err)
	return ring
}

func key(name byte) []byte { return bytes.Repeat([]byte{name}, 32) }
