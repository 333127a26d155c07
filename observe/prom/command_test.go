package prom_test

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/observe/prom"
	"github.com/vigil-fd/vigil/vigiltest"
)

// startAgent runs vigil agent as a process, and returns its address and that of its status page.
func startAgent(t *testing.T, program string, args ...string) (addr, page string) {
	cmd := exec.Command(program, append([]string{"agent", "-json", "-listen", "127.0.0.1:0", "-status", "127.0.0.1:0"}, args...)...)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		assert.NoError(t, cmd.Process.Kill())
		assert.Error(t, cmd.Wait())
	})
	line, err := bufio.NewReader(out).ReadBytes('\n')
	require.NoError(t, err)
	var started struct{ Addr, Page string }
	require.NoError(t, json.Unmarshal(line, &started))
	return started.Addr, started.Page
}

func get(t require.TestingT, url string) []byte {
	response, err := http.Get(url)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return body
}

// mirror is a detector that says what an agent's status page does.
type mirror struct {
	*vigiltest.Fake
	leader vigil.ID
}

func (m mirror) Leader() vigil.ID { return m.leader }

// OnLeader tells of the one election that the agent has seen.
func (m mirror) OnLeader(f func(vigil.ID)) (cancel func()) {
	f("")
	f(m.leader)
	return func() {}
}

func newMirror(t require.TestingT, statusJSON []byte) mirror {
	var status struct {
		ID       vigil.ID
		Election struct{ Leader vigil.ID }
		Problems []vigil.Problem
		Members  []struct {
			ID     vigil.ID
			Status vigil.Status
			Reason vigil.Reason
		}
		Links []struct {
			Up      bool
			Loss    float64
			RTT     float64 `json:"rtt_seconds"`
			Timeout float64 `json:"timeout_seconds"`
		}
		Stats struct {
			vigil.Stats             // for the fields whose names have one word
			PacketsSent     uint64  `json:"packets_sent"`
			BytesSent       uint64  `json:"bytes_sent"`
			SendErrors      uint64  `json:"send_errors"`
			PacketsReceived uint64  `json:"packets_received"`
			BytesReceived   uint64  `json:"bytes_received"`
			Lag             float64 `json:"lag_seconds"`
		}
	}
	require.NoError(t, json.Unmarshal(statusJSON, &status))
	duration := func(seconds float64) time.Duration { return time.Duration(seconds*float64(time.Second) + 0.5) }
	given, stats := status.Stats, status.Stats.Stats
	stats.ID, stats.Problems, stats.Lag = status.ID, status.Problems, duration(given.Lag)
	stats.PacketsSent, stats.BytesSent, stats.SendErrors = given.PacketsSent, given.BytesSent, given.SendErrors
	stats.PacketsReceived, stats.BytesReceived = given.PacketsReceived, given.BytesReceived
	for _, l := range status.Links {
		stats.Links = append(stats.Links, vigil.LinkStats{Up: l.Up, Loss: l.Loss, RTT: duration(l.RTT), Timeout: duration(l.Timeout)})
	}
	m := mirror{vigiltest.NewFake(status.ID, nil), status.Election.Leader}
	m.SetStats(stats)
	for _, member := range status.Members {
		m.Set(vigil.Member{ID: member.ID, Status: member.Status, Reason: member.Reason})
	}
	return m
}

// The command cannot import this module, and so writes the text format itself.
func TestTheCommandServesTheSameMetrics(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds and runs the command")
	}
	program := filepath.Join(t.TempDir(), "vigil.exe")
	complaints, err := exec.Command("go", "build", "-o", program, "github.com/vigil-fd/vigil/cmd/vigil").CombinedOutput()
	require.NoError(t, err, "%s", complaints)

	const policyJSON = `[{"name": "a \"quoted\\\" name", "impacts": {"a": 2.5, "b": 1, "c": 1}, "threshold": 3}, {"impacts": {"d": 1}, "threshold": 1}]`
	policyFile := filepath.Join(t.TempDir(), "policy.json")
	require.NoError(t, os.WriteFile(policyFile, []byte(policyJSON), 0o600))
	policy, err := impact.ReadPolicy(strings.NewReader(policyJSON))
	require.NoError(t, err)

	// A neighbour, a node of another cluster and some junk give the series values of their own.
	addr, page := startAgent(t, program, "-id", "a", "-policy", policyFile)
	startAgent(t, program, "-id", "b", "-seeds", addr)
	startAgent(t, program, "-id", "c", "-seeds", addr, "-cluster", "other")
	junk, err := net.Dial("udp", addr)
	require.NoError(t, err)
	for _, packet := range []string{"x", "junk of no version", "more of the same"} {
		_, err = io.WriteString(junk, packet)
		require.NoError(t, err)
	}
	require.NoError(t, junk.Close())

	// A packet may come between the two requests, so they are repeated until none has.
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		d, text := newMirror(t, get(t, page+"status.json")), string(get(t, page+"metrics"))
		require.Contains(t, text, "\nvigil_is_leader 1\n")
		require.Contains(t, text, "\nvigil_links{state=\"up\"} 1\n")
		require.Contains(t, text, "\nvigil_problems{reason=\"other_cluster\"}")
		gauge, err := impact.Over(d, policy)
		require.NoError(t, err)
		registry := prometheus.NewPedanticRegistry()
		require.NoError(t, registry.Register(prom.NewCollector(d, &prom.Options{Gauge: gauge})))

		// Only a collector has labels of the application's, and a rule about them in its help.
		const help = "Members that this node knows, itself included."
		text = strings.Replace(text, help, help+" All vigil collectors in one registry need the same label names in Options.Labels.", 1)
		assert.NoError(t, testutil.GatherAndCompare(registry, strings.NewReader(text)))
	}, 30*time.Second, 20*time.Millisecond)
}
