package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/transport/dual"
)

const patience, poll = 30 * time.Second, 10 * time.Millisecond

// member is one running cache.
type member struct {
	addr vigil.Addr
	url  string
	jobs atomic.Int32 // runs of the singleton job
	stop func()
}

// Write takes the member's log.
func (m *member) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "the job has counted") {
		m.jobs.Add(1)
	}
	return len(line), nil
}

// start runs a cache. It learns its addresses as the other caches do, here at a witness.
func start(t *testing.T, witness *cluster.Node, seed vigil.Addr, id vigil.ID, zone, dir string) *member {
	m, done := new(member), make(chan error)
	cfg := vigil.Config{ID: id, Logger: slog.New(slog.NewTextHandler(m, nil))}
	opts := &cluster.Options{Listen: "127.0.0.1:0", Seeds: []vigil.Addr{seed}, Tags: map[string]string{"zone": zone}}
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { done <- run(ctx, cfg, opts, listener, dir) }()
	m.stop = sync.OnceFunc(func() {
		cancel()
		assert.ErrorIs(t, <-done, context.Canceled)
	})
	t.Cleanup(m.stop)
	require.Eventually(t, func() bool { return witness.Tags(id) != nil }, patience, poll)
	joined, _ := witness.View().Member(id)
	m.addr, m.url = joined.Addr, "http://"+witness.Tags(id)["http"]
	return m
}

// do returns the status, the node that served the request, and the body.
func (m *member) do(t require.TestingT, method, path, body string) (code int, servedBy, answer string) {
	request, err := http.NewRequest(method, m.url+path, strings.NewReader(body))
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode, response.Header.Get("Served-By"), string(text)
}

func (m *member) awaitHealth(t *testing.T, want int, reason string) {
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		code, _, text := m.do(t, http.MethodGet, "/vigil/health", "")
		assert.Equal(t, want, code)
		assert.Contains(t, text, reason)
	}, patience, poll)
}

// owners waits until the whole fleet serves each key with value, from one owner, and returns the owners.
func owners(t *testing.T, fleet []*member, keys []string, value string) (distinct map[string]bool) {
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		distinct = make(map[string]bool)
		for _, key := range keys {
			_, owner, _ := fleet[0].do(t, http.MethodGet, key, "")
			distinct[owner] = true
			for _, m := range fleet {
				_, servedBy, text := m.do(t, http.MethodGet, key, "")
				require.Equal(t, owner+" "+value, servedBy+" "+text, key)
			}
		}
	}, patience, poll)
	return distinct
}

// startWitness starts the node through which a test learns the caches' addresses. It owns no keys.
func startWitness(t *testing.T, role cluster.Role) (*cluster.Node, vigil.Addr) {
	socket, err := dual.Listen("127.0.0.1:0", nil)
	require.NoError(t, err)
	witness, err := cluster.Start(vigil.Config{ID: "witness", Transport: socket}, &cluster.Options{Role: role})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, errors.Join(witness.Close(), socket.Close())) })
	return witness, socket.Addr()
}

func TestTheFleetRoutesInvalidatesRunsOneJobAndIsReadyByZone(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for a first election at the default timing")
	}
	t.Parallel()
	witness, seed := startWitness(t, cluster.RoleWitness)
	dir := t.TempDir()
	a := start(t, witness, seed, "a", "east", dir)
	a.awaitHealth(t, http.StatusServiceUnavailable, "too little of the system is up")
	b := start(t, witness, a.addr, "b", "east", dir)
	c := start(t, witness, a.addr, "c", "west", dir)
	require.NoError(t, witness.Close())
	fleet := []*member{a, b, c}
	for _, m := range fleet {
		m.awaitHealth(t, http.StatusOK, "ok")
	}

	// The first values go straight into the folder. A PUT would leave an invalidation on its
	// way, which could still empty a cache after the value had been read through it.
	var keys []string
	store := func(value string) {
		keys = nil
		for i := range 12 {
			keys = append(keys, fmt.Sprint("/keys/..%2F", i))
			require.NoError(t, os.WriteFile(filepath.Join(dir, fmt.Sprint("key-..%2F", i)), []byte(value), 0o600))
		}
	}
	all := map[string]bool{"a": true, "b": true, "c": true}
	store("old")
	assert.Equal(t, all, owners(t, fleet, keys, "old"))
	store("unannounced")
	assert.Equal(t, all, owners(t, fleet, keys, "old"), "each value is cached")
	for _, key := range keys {
		code, _, _ := b.do(t, http.MethodPut, key, "new")
		require.Equal(t, http.StatusOK, code)
	}
	assert.Equal(t, all, owners(t, fleet, keys, "new"))

	require.Eventually(t, func() bool { return a.jobs.Load() > 0 }, patience, poll)
	assert.Zero(t, b.jobs.Load()+c.jobs.Load())
	a.stop()
	require.Eventually(t, func() bool { return b.jobs.Load()+c.jobs.Load() > 0 }, patience, poll)
	assert.Equal(t, map[string]bool{"b": true, "c": true}, owners(t, fleet[1:], keys, "new"))
	assert.Zero(t, min(b.jobs.Load(), c.jobs.Load()))

	c.stop()
	b.awaitHealth(t, http.StatusServiceUnavailable, "too little of the system is up")
}

func TestKeysAvoidANodeWhoseFolderHangs(t *testing.T) {
	if testing.Short() || runtime.GOOS == "windows" {
		t.Skip("it waits for a watchdog, and needs a named pipe")
	}
	t.Parallel()
	witness, seed := startWitness(t, cluster.RoleObserver)
	dir := t.TempDir()
	fleet := []*member{start(t, witness, seed, "a", "east", dir), start(t, witness, seed, "b", "west", dir), start(t, witness, seed, "c", "west", dir)}
	require.NoError(t, os.WriteFile(filepath.Join(dir, "key-k"), []byte("v"), 0o600))
	pool := witness.Select(nil)
	ranking := pool.Owners("k", 2)
	awaitOwner := func(id vigil.ID) {
		require.EventuallyWithT(t, func(t *assert.CollectT) {
			for _, m := range fleet {
				_, servedBy, _ := m.do(t, http.MethodGet, "/keys/k", "")
				require.Equal(t, string(id), servedBy)
			}
		}, patience, poll)
	}
	awaitOwner(ranking[0])

	// A read of a named pipe hangs until somebody writes to it. This one has the same owner.
	hung := "pipe"
	for pool.Owners(hung, 1)[0] != ranking[0] {
		hung += "+"
	}
	pipe := filepath.Join(dir, "key-"+url.QueryEscape(hung))
	require.NoError(t, exec.Command("mkfifo", pipe).Run())
	var reader sync.WaitGroup
	reader.Go(func() { fleet[0].do(t, http.MethodGet, "/keys/"+hung, "") })
	require.Eventually(t, func() bool { return pool.Owners("k", 1)[0] == ranking[1] }, patience, poll)
	for _, m := range fleet { // until a node has the news, it would forward to the one that hangs
		m.awaitStatus(t, `"reason":\s*"unhealthy"`)
	}
	awaitOwner(ranking[1])

	require.NoError(t, os.WriteFile(pipe, nil, 0o600))
	reader.Wait()
	awaitOwner(ranking[0])
}

func (m *member) awaitStatus(t *testing.T, pattern string) {
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		_, _, text := m.do(t, http.MethodGet, "/vigil/status.json", "")
		assert.Regexp(t, pattern, text)
	}, patience, poll)
}

func TestANodeServesNoKeyUntilItHasJoined(t *testing.T) {
	seed, err := dual.Listen("127.0.0.1:0", nil) // nobody answers here yet
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, seed.Close()) })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	opts := &cluster.Options{Listen: "127.0.0.1:0", Seeds: []vigil.Addr{seed.Addr()}, Tags: map[string]string{"zone": "east"}}
	running.Go(func() {
		assert.ErrorIs(t, run(ctx, vigil.Config{ID: "a", Logger: slog.New(slog.DiscardHandler)}, opts, listener, t.TempDir()), context.Canceled)
	})
	m := &member{url: "http://" + listener.Addr().String()}
	for _, method := range []string{http.MethodGet, http.MethodPut} {
		code, _, _ := m.do(t, method, "/keys/k", "")
		assert.Equal(t, http.StatusServiceUnavailable, code)
	}

	other, err := cluster.Start(vigil.Config{ID: "seed", Transport: seed}, &cluster.Options{Role: cluster.RoleObserver})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, other.Close()) })
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		code, _, _ := m.do(t, http.MethodPut, "/keys/k", "v")
		assert.Equal(t, http.StatusOK, code)
	}, patience, poll)
}
