package doctor

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/transport/dual"
	"github.com/vigil-fd/vigil/transport/tcp"
	"github.com/vigil-fd/vigil/transport/udp"
)

// narrow is a socket behind a path that loses packets above a size.
type narrow struct {
	socket
	mtu int
}

func (n narrow) Listen(deliver func(vigil.Addr, []byte)) (func(), error) {
	return n.socket.Listen(func(from vigil.Addr, packet []byte) {
		if len(packet) <= n.mtu {
			deliver(from, packet)
		}
	})
}

// seedSettings differ from those of newPatient where they are not zero.
type seedSettings struct {
	transport, cluster string
	key                byte
	interval           time.Duration
	mtu, expect        int
}

func keyring(t *testing.T, key byte) *vigil.Keyring {
	if key == 0 {
		return nil
	}
	ring, err := vigil.NewKeyring(bytes.Repeat([]byte{key}, 32))
	require.NoError(t, err)
	return ring
}

func startSeed(t *testing.T, settings seedSettings) (*cluster.Node, vigil.Addr) {
	var s socket
	var err error
	switch settings.transport {
	case "udp":
		s, err = udp.Listen("127.0.0.1:0")
	case "tcp":
		s, err = tcp.Listen("127.0.0.1:0", nil)
	default:
		s, err = dual.Listen("127.0.0.1:0", nil)
	}
	require.NoError(t, err)
	if settings.mtu > 0 {
		s = narrow{s, settings.mtu}
	}
	node, err := cluster.Start(vigil.Config{
		ID: "seed\x1b[2J", Transport: s, Cluster: settings.cluster, Keyring: keyring(t, settings.key),
		Interval: settings.interval,
	}, &cluster.Options{Expect: settings.expect})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, errors.Join(node.Close(), s.Close())) })
	return node, s.Addr()
}

// startLeader returns once the seed has elected itself.
func startLeader(t *testing.T, settings seedSettings) (*cluster.Node, vigil.Addr) {
	settings.interval = 300 * time.Millisecond // a first election takes six
	node, addr := startSeed(t, settings)
	require.Eventually(t, func() bool { return node.Leader() != "" }, 30*time.Second, time.Millisecond)
	return node, addr
}

func newPatient(seed vigil.Addr) *Patient {
	return &Patient{ID: "b", Protocol: "cluster", Transport: "dual", Listen: "127.0.0.1:0", Seeds: []vigil.Addr{seed}}
}

// examine returns the report with single spaces.
func examine(t *testing.T, p *Patient) (text string, healthy bool) {
	require.NoError(t, p.Check())
	var out strings.Builder
	healthy = Examine(p, &out)
	assert.NotContains(t, out.String(), "\x1b")
	return strings.Join(strings.Fields(out.String()), " "), healthy
}

func TestAHealthySeedPassesAndGainsNoMember(t *testing.T) {
	for _, key := range []byte{0, 1} {
		seed, addr := startLeader(t, seedSettings{cluster: "prod", key: key})
		p := newPatient(addr)
		p.Cluster, p.Keyring = "prod", keyring(t, key)
		text, healthy := examine(t, p)
		assert.True(t, healthy, text)
		for _, want := range []string{"ok UDP", "ok TCP", "ok packet size the largest packets, of 1200 bytes", "ok key", "ok cluster name", `the seed is "seed\x1b[2J"`} {
			assert.Contains(t, text, want)
		}
		assert.Equal(t, 1, seed.View().Len())
		assert.Empty(t, seed.Stats().Links)
		assert.Zero(t, seed.Stats().Dropped)
	}
}

func TestEachFaultIsNamed(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits out real silences")
	}
	type change = func(*Patient)
	withKey := func(p *Patient) { p.Keyring = keyring(t, 2) }
	withName := func(p *Patient) { p.Cluster = "prd" }
	cases := []struct {
		seed       seedSettings
		patient    change
		statusPage bool
		want       string
	}{
		{seedSettings{transport: "tcp"}, nil, false, "WARN UDP the seed answers only by TCP.* can join, in spite"},
		{seedSettings{transport: "tcp"}, func(p *Patient) { p.Transport = "udp" }, false, "FAIL UDP .* cannot join"},
		{seedSettings{transport: "udp"}, nil, false, "ok UDP .* WARN TCP the connection is refused"},
		{seedSettings{transport: "udp"}, func(p *Patient) { p.Transport = "tcp" }, false, "FAIL TCP .* cannot join"},
		{seedSettings{mtu: 950}, nil, false, "WARN packet size packets of 900 bytes reach the seed, but those of 1000"},
		{seedSettings{mtu: 400}, nil, false, "FAIL packet size .* cannot join"},
		{seedSettings{}, withKey, false, "FAIL key this node has a key, and the seed has none"},
		{seedSettings{}, withName, false, `FAIL cluster name this node has "prd", and the seed has none`},
		{seedSettings{}, func(p *Patient) { p.Protocol = "ttl" }, false, "FAIL algorithm this node runs ttl, and the seed runs cluster"},
		{seedSettings{key: 1}, withKey, false, "ok TCP .* FAIL key or name .* it has another key"},
		{seedSettings{key: 1, transport: "udp"}, nil, false, "FAIL UDP .* it has a key and this node has none"},
		{seedSettings{cluster: "prod"}, nil, false, "FAIL key or name .* it has a cluster name and this node has none"},
		{seedSettings{key: 1}, withKey, true, "FAIL key the seed has another key"},
		{seedSettings{key: 1}, nil, true, "FAIL key the seed has a key, and this node has none"},
		{seedSettings{cluster: "prod"}, withName, true, `FAIL cluster name the seed's is not "prd"`},
	}
	// The cases only wait, so they all run at once, whatever the number of CPUs.
	done := make(chan struct{})
	for _, c := range cases {
		seed, addr := startSeed(t, c.seed)
		p := newPatient(addr)
		if c.patient != nil {
			c.patient(p)
		}
		if c.statusPage {
			page := httptest.NewServer(observe.NewHandler(seed, nil))
			defer page.Close()
			var err error
			p.SeedStatus, err = remote.At(page.URL)
			require.NoError(t, err)
		}
		go func() {
			defer func() { done <- struct{}{} }()
			text, healthy := examine(t, p)
			assert.False(t, healthy, text)
			assert.Regexp(t, c.want, text)
		}()
	}
	for range cases {
		<-done
	}
}

// impatient shortens the silences of a test in which no answer can come.
func impatient(t *testing.T) {
	usual := patience
	patience = 300 * time.Millisecond
	t.Cleanup(func() { patience = usual })
}

func TestAnotherProgramsPortIsNamed(t *testing.T) {
	impatient(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.WriteString(conn, "220 ready\r\n")
			_ = conn.Close()
		}
	}()
	p := newPatient(vigil.Addr(listener.Addr().String()))
	text, _ := examine(t, p)
	assert.Regexp(t, "FAIL TCP .*(not a vigil node|another program's port)", text)

	require.NoError(t, listener.Close())
	text, _ = examine(t, p)
	assert.Contains(t, text, "nothing listens on port")
}

func TestANameIsResolvedOrItsFaultIsNamed(t *testing.T) {
	_, addr := startLeader(t, seedSettings{})
	seed := netip.MustParseAddrPort(string(addr))
	_, port, _ := strings.Cut(string(addr), ":")
	usual := lookUp
	defer func() { lookUp = usual }()
	lookUp = func(_ context.Context, _, host string) ([]netip.Addr, error) {
		if host == "seed.example" {
			return []netip.Addr{seed.Addr(), seed.Addr()}, nil
		}
		return nil, &net.DNSError{Err: "no answer", Name: host, IsNotFound: host == "typo.example"}
	}
	for name, want := range map[string]string{
		"seed.example:" + port: `ok name it stands for \[127.0.0.1:\d+\] .* ok UDP .* can join\.`,
		"typo.example:1":       "FAIL name typo.example has no address",
		"slow.example:1":       "FAIL name slow.example cannot be looked up",
		"seed.example":         "FAIL name this is not one machine's host and port",
		"0.0.0.0:1":            "FAIL name this is not one machine's host and port",
	} {
		text, _ := examine(t, newPatient(vigil.Addr(name)))
		assert.Regexp(t, want, text)
	}
}

func TestListeningOnLoopbackIsAFaultOnlyForASeedElsewhere(t *testing.T) {
	for _, c := range []struct {
		listen, seed string
		want         grade
	}{
		{"127.0.0.1:7946", "192.0.2.1:7946", broken},
		{"", "192.0.2.1:7946", note},
		{":7946", "192.0.2.1:7946", fine},
		{"127.0.0.1:7947", "127.0.0.1:7946", fine},
	} {
		var s section
		(&Patient{Listen: c.listen}).checkListen(&s, netip.MustParseAddrPort(c.seed))
		assert.Equal(t, c.want, s.worst(), c)
	}
}

func TestAWrongSettingLeavesOnlyTheTrueProblemAtTheSeed(t *testing.T) {
	impatient(t)
	for settings, want := range map[seedSettings]string{
		{key: 1}:                   "wrong_key",
		{key: 1, transport: "udp"}: "wrong_key",
		{key: 2, cluster: "prod"}:  "other_cluster",
	} {
		seed, addr := startSeed(t, settings)
		p := newPatient(addr)
		p.Keyring = keyring(t, 2)
		_, healthy := examine(t, p)
		assert.False(t, healthy)
		assert.EventuallyWithT(t, func(t *assert.CollectT) {
			var kinds []string
			for _, problem := range seed.Stats().Problems {
				if problem.Subject != "" { // a loaded machine may pause the seed itself
					kinds = append(kinds, problem.Kind)
				}
			}
			// There is one for each protocol if another program has the TCP port with the number of the doctor's UDP port.
			assert.Equal(t, []string{want}, slices.Compact(slices.Clone(kinds)))
			assert.LessOrEqual(t, len(kinds), 2)
		}, 10*time.Second, 10*time.Millisecond)
	}
}

func TestATakenIDOrPortAndALeaderlessClusterAreNamed(t *testing.T) {
	seed, addr := startSeed(t, seedSettings{expect: 3})
	socket, err := dual.Listen("127.0.0.1:0", nil)
	require.NoError(t, err)
	member, err := cluster.Start(vigil.Config{ID: "b", Transport: socket}, &cluster.Options{Seeds: []vigil.Addr{addr}})
	require.NoError(t, err)
	defer func() { assert.NoError(t, errors.Join(member.Close(), socket.Close())) }()
	require.Eventually(t, func() bool { return seed.Status("b") == vigil.Trusted }, 30*time.Second, time.Millisecond)

	for _, c := range []struct {
		id           vigil.ID
		listen, want string
	}{
		{"c", "127.0.0.1:0", "ok ID no live member is called c WARN leader the seed knows of no leader.* can join, in spite"},
		{"b", "127.0.0.1:0", "FAIL ID a live member is called b already.* cannot join"},
		{"seed\x1b[2J", "127.0.0.1:0", "FAIL ID a live member is called .* cannot join"},
		{"b", string(socket.Addr()), "ok listen this node is running there.* ok ID the member b is this very node"},
		{"c", string(socket.Addr()), "FAIL listen the node b listens on .* cannot join"},
		{"c", "127.0.0.1", "FAIL listen .*missing port.* cannot join"},
	} {
		p := newPatient(addr)
		p.ID, p.Listen = c.id, c.listen
		text, healthy := examine(t, p)
		assert.False(t, healthy)
		assert.Regexp(t, c.want, text)
	}
}
