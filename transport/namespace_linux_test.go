package transport_test

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

const (
	inNamespace = "VIGIL_TEST_IN_NAMESPACE"
	hostA       = "10.9.0.1"
	hostB       = "10.9.0.2"
)

// isolate runs a test in a new process with a network of its own, since a
// transport dials from any thread. There, routing table 9 loses whatever it is given.
func isolate(t *testing.T, test func()) {
	if os.Getenv(inNamespace) != "" {
		ip(t, "link set lo up", "addr add "+hostA+" dev lo", "addr add "+hostB+" dev lo",
			"link add hole type veth peer name end", "link set hole up", "link set end up",
			"neigh add 10.9.9.9 lladdr 02:00:00:00:00:09 dev hole", "route add default via 10.9.9.9 dev hole onlink table 9",
			"rule add priority 100 table local", "rule del priority 0")
		test()
		return
	}
	t.Parallel()
	if _, err := exec.LookPath("ip"); err != nil {
		t.Skip("needs the ip command, from iproute2")
	}
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=2m")
	cmd.Env = append(os.Environ(), inNamespace+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	out, err := cmd.CombinedOutput()
	if cmd.Process == nil {
		t.Skip("needs root, to make a network namespace:", err)
	}
	require.NoError(t, err, "%s", out)
}

func ip(t *testing.T, commands ...string) {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n"))
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

// block silently drops the packets that match an ip-rule selector, until the function that it returns is called.
func block(t *testing.T, selector string) (unblock func()) {
	ip(t, "rule add priority 10 "+selector+" table 9")
	return func() { ip(t, "rule del priority 10 "+selector+" table 9") }
}

// tcpSegments returns how many segments this network has sent.
func tcpSegments(t *testing.T) int {
	text, err := os.ReadFile("/proc/net/snmp")
	require.NoError(t, err)
	_, table, _ := strings.Cut(string(text), "\nTcp:")
	names, values, _ := strings.Cut(table, "\nTcp:")
	for i, name := range strings.Fields(names) {
		if name == "OutSegs" {
			count, err := strconv.Atoi(strings.Fields(values)[i])
			require.NoError(t, err)
			return count
		}
	}
	require.FailNow(t, "the kernel counts no segments")
	return 0
}

// conversation is two dual transports that send each other heartbeats.
type conversation struct {
	t        *testing.T
	a, b     watcher
	atA, atB <-chan arrival
	round    int
}

func converse(t *testing.T) *conversation {
	a, b := openAt(t, "dual", hostA+":7946"), openAt(t, "dual", hostB+":7946")
	return &conversation{t: t, a: a, b: b, atA: arrivals(t, a), atB: arrivals(t, b)}
}

// exchange sends a heartbeat each way, and reports whether both arrived within an interval.
func (c *conversation) exchange() bool {
	c.round++
	heartbeat := fmt.Sprint(c.round)
	require.NoError(c.t, c.a.Send(c.b.Addr(), []byte(heartbeat)))
	require.NoError(c.t, c.b.Send(c.a.Addr(), []byte(heartbeat)))
	atA, atB := false, false
	for interval := time.After(100 * time.Millisecond); ; {
		select {
		case got := <-c.atA:
			atA = atA || got == arrival{c.b.Addr(), heartbeat}
		case got := <-c.atB:
			atB = atB || got == arrival{c.a.Addr(), heartbeat}
		case <-interval:
			return atA && atB
		}
	}
}

// until waits for five exchanges in a row that succeed, and in which TCP is silent if it must be.
func (c *conversation) until(tcpIsSilent bool) {
	c.t.Helper()
	for start, good := time.Now(), 0; good < 5; {
		require.Less(c.t, time.Since(start), 3*patience)
		before := tcpSegments(c.t)
		good++
		if !c.exchange() || (tcpIsSilent && tcpSegments(c.t) != before) {
			good = 0
		}
	}
}

func TestDualFallsBackToTCPAndReturns(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	isolate(t, func() {
		c := converse(t)
		for _, selector := range []string{"ipproto udp", "ipproto udp to " + hostB} {
			unblock := block(t, selector)
			require.False(t, c.exchange(), "the block must bite")
			c.until(false)
			unblock()
			c.until(true)
		}
	})
}

func TestDualWorksWithoutTCPAndSaysThatItCannotVouch(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a dial to time out")
	}
	isolate(t, func() {
		block(t, "ipproto tcp")
		c := converse(t)
		_, reports := watch(t, c.a, c.b.Addr())
		c.until(false)
		report := next(t, reports)
		assert.Equal(t, vigil.EvidenceUnavailable, report.Kind)
		assert.ErrorContains(t, report.Err, "firewalls")
	})
}

func TestALostHostIsNeitherPausedNorExited(t *testing.T) {
	isolate(t, func() {
		c := startChild(t, "dual")
		a := open(t, "dual")
		w, reports := watch(t, a, c.addr)
		connectWitness(t, a, c.addr).Stop()
		unblock := block(t, "ipproto tcp")
		require.NoError(t, c.Signal(syscall.SIGSTOP))
		w.Probe()
		select {
		case e := <-reports:
			require.FailNow(t, "there was evidence of a host that cannot be reached", "%v", e)
		case <-time.After(500 * time.Millisecond):
		}

		unblock()
		probeUntilPaused(t, c, w, reports)
	})
}
