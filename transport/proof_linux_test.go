package transport_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/ttl"
)

// These tests try to draw a false proof from the kernel. Those that change the network, or the
// process's limits, run in a process and a network namespace of their own.

const port = ":7946"

func needNFT(t *testing.T) {
	if _, err := exec.LookPath("nft"); err != nil {
		t.Skip("needs the nft command, from nftables")
	}
}

// firewall replaces all rules. Each starts with the name of its chain.
func firewall(t *testing.T, rules ...string) {
	script := []string{
		"flush ruleset", "add table ip test",
		"add chain ip test input { type filter hook input priority 0; }",
		"add chain ip test outbound { type nat hook output priority -100; }",
		"add chain ip test source { type nat hook postrouting priority 100; }",
	}
	for _, rule := range rules {
		script = append(script, "add rule ip test "+rule)
	}
	cmd := exec.Command("nft", "-f", "-")
	cmd.Stdin = strings.NewReader(strings.Join(script, "\n") + "\n")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

// hurryKeepAlives has every connection of this process send a keep-alive after one second of silence.
func hurryKeepAlives() {
	const mostDescriptors = 256
	for fd := range mostDescriptors {
		_ = syscall.SetsockoptInt(fd, syscall.IPPROTO_TCP, syscall.TCP_KEEPIDLE, 1) // most are no TCP socket
	}
}

// The packet draws a reset on the main connection, and the keep-alive one on the silent connection.
func TestAFirewallThatResetsProvesNothing(t *testing.T) {
	needNFT(t)
	isolate(t, func() {
		a, c := open(t, "tcp"), startChild(t, "tcp")
		w := connectWitness(t, a, c.addr)
		firewall(t, "input tcp dport "+portOf(c.addr)+" reject with tcp reset")
		require.NoError(t, a.Send(c.addr, []byte("heartbeat")))
		w.awaitOnly(unproven)
		hurryKeepAlives()
		require.Eventually(t, func() bool { return connectionsTo(t, c.addr) == 0 }, patience, 10*time.Millisecond)

		firewall(t)
		require.Equal(t, connected, next(t, w.reports))
		require.NoError(t, c.Kill())
		w.await(proven)
	})
}

// Every new connection is refused, which is half of a proof, and the old ones stay open.
func TestAFirewallThatRejectsByICMPProvesNothing(t *testing.T) {
	needNFT(t)
	isolate(t, func() {
		a, c := open(t, "tcp"), startChild(t, "tcp")
		w := connectWitness(t, a, c.addr)
		firewall(t, "input tcp dport "+portOf(c.addr)+" reject")
		require.NoError(t, a.Send(c.addr, []byte("heartbeat")))
		w.Probe()
		require.ErrorContains(t, sendError(t, open(t, "tcp"), c.addr), "refused")
		assert.Empty(t, w.reports)
	})
}

func TestSocketsThatAnOperatorDestroysProveNothing(t *testing.T) {
	needNFT(t)
	isolate(t, func() {
		for _, end := range []string{"sport", "dport"} {
			c := startChild(t, "dual")
			w := connectWitness(t, open(t, "dual"), c.addr)
			firewall(t, "input tcp dport "+portOf(c.addr)+" tcp flags syn reject with tcp reset")
			out, err := exec.Command("ss", "--kill", "--tcp", "state", "established", end, "=", ":"+portOf(c.addr)).CombinedOutput()
			if err != nil || connectionsTo(t, c.addr) > 0 {
				t.Skipf("needs ss, and a kernel that lets it destroy sockets: %v %s", err, out)
			}
			w.awaitOnly(unproven)
		}
	})
}

func portOf(addr vigil.Addr) string { return string(addr[strings.LastIndex(string(addr), ":")+1:]) }

// connectionsTo counts the established connections to a port, in this network namespace.
func connectionsTo(t *testing.T, addr vigil.Addr) int {
	table, err := os.ReadFile("/proc/net/tcp")
	require.NoError(t, err)
	number, err := strconv.Atoi(portOf(addr))
	require.NoError(t, err)
	const established = "01"
	return strings.Count(string(table), fmt.Sprintf(":%04X %s ", number, established))
}

// A NAT passes a FIN on, but nothing tells it from a proxy.
func TestAKillBehindANATIsNotProven(t *testing.T) {
	needNFT(t)
	isolate(t, func() {
		for _, rule := range []string{
			"source tcp dport %s snat to " + hostB,
			"source tcp dport %s snat to 127.0.0.1:2000-2999", // which changes only the port
		} {
			c := startChild(t, "dual")
			firewall(t, fmt.Sprintf(rule, portOf(c.addr)))
			w := startWitness(t, open(t, "dual"), c.addr)
			require.ErrorContains(t, next(t, w.reports).Err, "a proxy or a NAT")
			require.NoError(t, c.Kill())
			assert.Equal(t, unproven, next(t, w.reports))
		}
	})
}

// The watcher dials the peer's own address. When the proxy ends, its kernel sends a FIN and
// then refuses connections, exactly as at the peer's exit.
func TestARedirectingProxyThatEndsProvesNothing(t *testing.T) {
	needNFT(t)
	isolate(t, func() {
		a, b := openAt(t, "dual", hostA+port), openAt(t, "dual", hostB+port)
		for range 3 {
			p := startProxy(t, b.Addr())
			firewall(t, "outbound ip saddr "+hostA+" tcp dport 7946 dnat to "+string(p.addr))
			w := startWitness(t, a, b.Addr())
			require.ErrorContains(t, next(t, w.reports).Err, "a proxy or a NAT")
			p.end()
			assert.Equal(t, unproven, next(t, w.reports))
			w.Stop()
		}
	})
}

// A bad record ends the main connection at the acceptor, which then ends the silent one.
func TestATLSErrorProvesNothing(t *testing.T) {
	a, b := open(t, "tls"), open(t, "tls")
	w := connectWitness(t, a, b.Addr())
	injected := 0
	for _, fd := range descriptorsTo(t, b.Addr()) {
		if _, err := syscall.Write(fd, []byte("\x17\x03\x03\x00\x14twenty bytes of junk")); err == nil {
			injected++
		}
	}
	require.Positive(t, injected)
	require.Equal(t, connected, next(t, w.reports), "the connections are replaced, and nothing else is said")

	_, err := tls.Dial("tcp", string(b.Addr()), clusterTLS(2))
	require.Error(t, err)
	require.NoError(t, b.Close())
	w.awaitOnly(unproven)
}

// descriptorsTo returns this process's sockets that are connected to a port.
func descriptorsTo(t *testing.T, addr vigil.Addr) (found []int) {
	open, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	for _, entry := range open {
		fd, _ := strconv.Atoi(entry.Name())
		name, _ := syscall.Getpeername(fd)
		if peer, ok := name.(*syscall.SockaddrInet4); ok && strconv.Itoa(peer.Port) == portOf(addr) {
			found = append(found, fd)
		}
	}
	return found
}

func limitDescriptors(t *testing.T, most uint64) {
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: most, Max: most}))
}

func awaitProblem(t *testing.T, d vigil.Detector, detail string) {
	require.Eventually(t, func() bool {
		return slices.ContainsFunc(d.Stats().Problems, func(p vigil.Problem) bool {
			return p.Kind == "too_many_connections" && strings.Contains(p.Detail, detail)
		})
	}, patience, time.Millisecond)
}

func startDetector(t *testing.T, on vigil.Transport) vigil.Detector {
	d, err := ttl.Start(vigil.Config{ID: "b", Transport: on}, &ttl.Options{Join: &vigil.Join{}})
	require.NoError(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func TestAFullDescriptorTableProvesNothingAndIsAProblem(t *testing.T) {
	isolate(t, func() {
		a, b, c := open(t, "tcp"), open(t, "tcp"), startChild(t, "tcp")
		d := startDetector(t, b)
		living, killed := connectWitness(t, a, b.Addr()), connectWitness(t, a, c.addr)
		limitDescriptors(t, 128)
		var hoard []*os.File
		for file, err := os.Open(os.DevNull); err == nil; file, err = os.Open(os.DevNull) {
			hoard = append(hoard, file)
		}
		living.Probe()
		require.ErrorContains(t, sendError(t, b, c.addr), "limit on open files")
		awaitProblem(t, d, "too many open files")

		require.NoError(t, c.Kill())
		killed.await(proven) // by the descriptors that its connections have freed
		require.NoError(t, d.Close())
		require.NoError(t, b.Close())
		living.awaitOnly(unproven)
		for _, file := range hoard {
			require.NoError(t, file.Close())
		}
	})
}

func TestIdleConnectionsLeaveTheServiceItsDescriptors(t *testing.T) {
	isolate(t, func() {
		const limit = 256
		junk := exec.Command("bash", "-c", `read; for i in {1..600}; do exec {fd}<>/dev/tcp/`+hostB+`/7946; done; echo held; read`)
		orders, err := junk.StdinPipe()
		require.NoError(t, err)
		held, err := junk.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, junk.Start())
		defer func() { _, _ = orders.Close(), junk.Wait() }()

		limitDescriptors(t, limit)
		b, c := openAt(t, "dual", hostB+port), startChild(t, "dual")
		d := startDetector(t, transport.NewMux(b).Channel(0))
		_, err = fmt.Fprintln(orders)
		require.NoError(t, err)
		_, err = held.Read(make([]byte, 1))
		require.NoError(t, err)

		connectWitness(t, openAt(t, "dual", hostA+port), b.Addr()) // behind the junk, in the backlog
		open, err := os.ReadDir("/proc/self/fd")
		require.NoError(t, err)
		assert.Less(t, len(open), limit/2)
		awaitProblem(t, d, "have sent no hello")
		w, reports := watch(t, b, c.addr)
		probeUntilPaused(t, c, w, reports)
	})
}

// Here it is Go's runtime that ends the process. The kernel's out-of-memory killer sends SIGKILL.
func TestAProcessThatRunsOutOfMemoryIsProven(t *testing.T) {
	t.Parallel()
	a, c := open(t, "dual"), startChild(t, "dual")
	w := connectWitness(t, a, c.addr)
	require.NoError(t, unix.Prlimit(c.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: 1, Max: 1}, nil))
	require.NoError(t, a.Send(c.addr, []byte("exhaust memory")))
	w.await(proven)
	state, err := c.Wait()
	require.NoError(t, err)
	assert.False(t, state.Success())
}
