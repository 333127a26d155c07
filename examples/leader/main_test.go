package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/transport/udp"
)

const childVariable = "LEADER_EXAMPLE_CHILD"

// TestMain lets the test binary stand in for the example's.
func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

type line struct{ id, text string }

// processes runs nodes, and gathers what they print.
type processes struct {
	t       *testing.T
	args    []string
	running map[string]*exec.Cmd
	lines   chan line
	said    []line
}

func newProcesses(t *testing.T, ids ...string) *processes {
	var nodes []string
	for _, id := range ids {
		socket, err := udp.Listen("127.0.0.1:0")
		require.NoError(t, err)
		defer func() { require.NoError(t, socket.Close()) }()
		nodes = append(nodes, id+"="+string(socket.Addr()))
	}
	return &processes{
		t:       t,
		args:    []string{"-nodes", strings.Join(nodes, ","), "-state", t.TempDir()},
		running: make(map[string]*exec.Cmd),
		lines:   make(chan line, 1000),
	}
}

func (p *processes) command(id string) *exec.Cmd {
	cmd := exec.CommandContext(p.t.Context(), os.Args[0], append([]string{"-id", id}, p.args...)...)
	cmd.Env = append(os.Environ(), childVariable+"=1")
	return cmd
}

func (p *processes) start(id string) {
	cmd := p.command(id)
	out, err := cmd.StdoutPipe()
	require.NoError(p.t, err)
	require.NoError(p.t, cmd.Start())
	p.t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context has killed it
	p.running[id] = cmd
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			p.lines <- line{id, lines.Text()}
		}
	}()
}

func (p *processes) kill(id string) {
	require.NoError(p.t, p.running[id].Process.Kill())
	require.Error(p.t, p.running[id].Wait())
}

// gather reads lines until done, if that is not nil, or for as long as limit.
func (p *processes) gather(limit time.Duration, done func() bool) {
	ctx, cancel := context.WithTimeout(p.t.Context(), limit)
	defer cancel()
	for done == nil || !done() {
		select {
		case l := <-p.lines:
			p.said = append(p.said, l)
		case <-ctx.Done():
			require.Nil(p.t, done, "gave up after %v", p.said)
			return
		}
	}
}

func (p *processes) workers() (ids []string) {
	for _, l := range p.said {
		if l.text == "working" {
			ids = append(ids, l.id)
		}
	}
	return ids
}

// awaitLeader returns the nth node to work, once the given nodes have named it.
func (p *processes) awaitLeader(n int, ids ...string) string {
	p.gather(time.Minute, func() bool { return len(p.workers()) >= n })
	leader := p.workers()[n-1]
	for _, id := range ids {
		p.gather(time.Minute, func() bool { return slices.Contains(p.said, line{id, fmt.Sprintf("the leader is %q", leader)}) })
	}
	return leader
}

func TestKillingAndRestartingTheLeaderMakesOneHandover(t *testing.T) {
	ids := []string{"a", "b", "c"}
	p := newProcesses(t, ids...)
	for _, id := range ids {
		p.start(id)
	}
	first := p.awaitLeader(1, ids...)

	out, err := p.command(first).CombinedOutput()
	require.Error(t, err)
	assert.Contains(t, string(out), "in use by another process")

	p.kill(first)
	second := p.awaitLeader(2)
	assert.NotEqual(t, first, second)
	p.start(first)
	p.awaitLeader(2, ids...)
	p.gather(2*time.Second, nil) // in which the old leader would take over, if it were going to
	assert.Equal(t, []string{first, second}, p.workers())
	assert.NotContains(t, p.said, line{second, "stopped working"})
}

func TestABadFlagIsNamed(t *testing.T) {
	_, _, err := parseNodes("a=x,b", "a")
	require.ErrorContains(t, err, `-nodes has "b"`)
	_, _, err = parseNodes("a=x", "z")
	require.ErrorContains(t, err, `-id is "z"`)
}
