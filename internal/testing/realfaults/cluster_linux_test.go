package realfaults

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

const (
	size      = 5
	majority  = 3
	waitLimit = 30 * time.Second
	pagePort  = "127.0.0.1:8080"
)

// A topology says which nodes have a cable between them.
type topology func(a, b int) bool

func clique(a, b int) bool { return a != b }
func chain(a, b int) bool  { return a-b == 1 || b-a == 1 }
func ring(a, b int) bool   { return chain(a, b) || (a*b == 0 && a+b == size-1) }

func id(i int) string   { return fmt.Sprint("n", i) }
func ip(i int) string   { return fmt.Sprint("10.9.0.", i+1) }
func addr(i int) string { return ip(i) + ":7946" }

// cluster is five hosts on a bridge, each a namespace with an agent.
type cluster struct {
	*testing.T
	detector
	binary, dir string
	wired       topology
	seeded      bool

	hosts     [size]*namespace
	agents    [size]*agent // the latest instances
	instances []*agent
	up        [size]bool
	cut       [size][size]bool // from, to
}

// newCluster returns a cluster whose agents run, and have settled.
func newCluster(t *testing.T, binary string, d detector, f fault) *cluster {
	c := newHosts(t, binary, d, f)
	c.filter(0, func(int, int) bool { return false })
	c.startAll()
	return c
}

// newHosts returns a cluster in which no agent runs yet, and no packet is filtered.
func newHosts(t *testing.T, binary string, d detector, f fault) *cluster {
	c := &cluster{T: t, detector: d, binary: binary, dir: t.TempDir(), wired: f.wired, seeded: f.seeded && d.joins}
	hub := newNamespace(t)
	cabling := []string{"link add hub up type bridge"}
	for i := range size {
		c.hosts[i] = newNamespace(t)
		cabling = append(cabling, fmt.Sprintf("link add port%d up master hub type veth peer name eth0 netns %d", i, c.hosts[i].thread))
	}
	hub.run("ip -batch -", cabling...)
	for i, host := range c.hosts {
		host.run("ip -batch -", "link set lo up", "link set eth0 up", "addr add "+ip(i)+"/24 dev eth0")
		c.writeKeys(i, 1)
	}
	policy := `[{"impacts": {"n0": 1, "n1": 1, "n2": 1, "n3": 1, "n4": 1}, "threshold": 3}]`
	require.NoError(t, os.WriteFile(filepath.Join(c.dir, "policy.json"), []byte(policy), 0o600))
	return c
}

func (c *cluster) startAll() {
	for i := range size {
		c.start(i)
	}
	c.settle()
}

// filter has each host drop what comes over a missing or cut cable, and a share of the rest.
func (c *cluster) filter(lossPercent int, cut func(from, to int) bool) {
	for to, host := range c.hosts {
		rules := []string{"flush ruleset", "add table ip faults", "add chain ip faults in { type filter hook input priority 0; }"}
		for from := range size {
			c.cut[from][to] = cut(from, to) || !c.wired(from, to)
			if c.cut[from][to] {
				rules = append(rules, fmt.Sprintf("add rule ip faults in ip saddr %s udp dport 7946 counter drop", ip(from)))
			}
		}
		if lossPercent > 0 {
			rules = append(rules, fmt.Sprintf("add rule ip faults in udp dport 7946 numgen random mod 100 < %d counter drop", lossPercent))
		}
		host.run("nft -f -", rules...)
	}
}

// filtered returns how many packets a host has dropped since the last call of filter.
func (c *cluster) filtered(i int) (packets int) {
	for _, counter := range regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(c.hosts[i].run("nft list ruleset"), -1) {
		n, err := strconv.Atoi(counter[1])
		require.NoError(c, err)
		packets += n
	}
	return packets
}

func (c *cluster) keyFile(i int) string { return filepath.Join(c.dir, id(i)+".key") }

func (c *cluster) writeKeys(i int, keys ...byte) {
	var text string
	for _, key := range keys {
		text += hex.EncodeToString(bytes.Repeat([]byte{key}, 32)) + "\n"
	}
	require.NoError(c, os.WriteFile(c.keyFile(i), []byte(text), 0o600))
}

func (c *cluster) start(i int) {
	args := append(strings.Fields(c.flags), "-listen", addr(i), "-status", pagePort, "-key-file", c.keyFile(i))
	if c.elects && !c.stateless {
		args = append(args, "-state-dir", c.dir)
	}
	if !c.elects {
		args = append(args, "-policy", filepath.Join(c.dir, "policy.json"))
	}
	for peer := range size {
		switch {
		case c.seeded && peer < 2:
			args = append(args, "-seeds", addr(peer))
		case !c.seeded && c.wired(i, peer), c.direct: // impact needs every address, even those that it cannot reach
			args = append(args, "-peers", id(peer)+"="+addr(peer))
		}
	}
	c.agents[i], c.up[i] = startAgent(c.hosts[i], c.binary, id(i), args), true
	c.instances = append(c.instances, c.agents[i])
}

func (c *cluster) signal(i int, signal syscall.Signal) {
	require.NoError(c, c.agents[i].cmd.Process.Signal(signal))
	c.up[i] = signal == syscall.SIGCONT || signal == syscall.SIGHUP
}

// end signals an agent, and returns its exit code.
func (c *cluster) end(i int, signal syscall.Signal) int {
	c.signal(i, signal)
	select {
	case <-c.agents[i].exited:
	case <-time.After(waitLimit):
		c.Fatalf("%s does not exit on %v", id(i), signal)
	}
	return c.agents[i].cmd.ProcessState.ExitCode()
}

// get asks an agent's status page, and returns the HTTP status. It decodes the answer into document, unless that is nil.
func (c *cluster) get(i int, route string, document any) int {
	client := http.Client{Timeout: waitLimit, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, addr string) (conn net.Conn, err error) {
			err = c.hosts[i].do(func() (err error) {
				conn, err = net.Dial(network, addr)
				return err
			})
			return conn, err
		},
	}}
	response, err := client.Get("http://" + pagePort + route)
	require.NoError(c, err)
	defer func() { _ = response.Body.Close() }()
	if document != nil {
		require.NoError(c, json.NewDecoder(response.Body).Decode(document))
	}
	return response.StatusCode
}

func (c *cluster) drops(i int) vigil.Drops {
	var document struct{ Stats struct{ Dropped vigil.Drops } }
	c.get(i, "/status.json", &document)
	return document.Stats.Dropped
}

func (c *cluster) await(condition func() error) {
	c.Helper()
	c.awaitEvery(20*time.Millisecond, condition)
}

func (c *cluster) awaitEvery(period time.Duration, condition func() error) {
	c.Helper()
	poll := time.NewTicker(period)
	defer poll.Stop()
	for deadline := time.Now().Add(waitLimit); ; <-poll.C {
		err := condition()
		if err == nil {
			return
		}
		require.True(c, time.Now().Before(deadline), "after %v: %v", waitLimit, err)
	}
}
