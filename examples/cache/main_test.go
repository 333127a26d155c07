package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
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

// start runs a cache. It learns its HTTP address as the other caches do: from its tags, here at a witness.
func start(t *testing.T, witness *cluster.Node, seed vigil.Addr, id vigil.ID, zone, dir string) *member {
	m, done := new(member), make(chan error)
	cfg := vigil.Config{ID: id, Logger: slog.New(slog.NewTextHandler(m, nil))}
	opts := &cluster.Options{Listen: "127.0.0.1:0", Seeds: []vigil.Addr{seed}, Tags: map[string]string{"zone": zone}}
	ctx, cancel := context.WithCancel(context.Background())
	go func() { done <- run(ctx, cfg, opts, "127.0.0.1:0", dir) }()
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

func TestTheFleetRoutesInvalidatesRunsOneJobAndIsReadyByZone(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for a first election at the default timing")
	}
	socket, err := dual.Listen("127.0.0.1:0", nil)
	require.NoError(t, err)
	defer func() { require.NoError(t, socket.Close()) }()
	witness, err := cluster.Start(vigil.Config{ID: "witness", Transport: socket}, nil)
	require.NoError(t, err)
	witness.SetEligible(false)

	dir := t.TempDir()
	a := start(t, witness, socket.Addr(), "a", "east", dir)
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
		b.do(t, http.MethodPut, key, "new")
	}
	assert.Equal(t, all, owners(t, fleet, keys, "new"))

	assert.Positive(t, a.jobs.Load())
	assert.Zero(t, b.jobs.Load()+c.jobs.Load())
	a.stop()
	require.Eventually(t, func() bool { return b.jobs.Load()+c.jobs.Load() > 0 }, patience, poll)
	assert.Equal(t, map[string]bool{"b": true, "c": true}, owners(t, fleet[1:], keys, "new"))
	assert.Zero(t, min(b.jobs.Load(), c.jobs.Load()))

	c.stop()
	b.awaitHealth(t, http.StatusServiceUnavailable, "too little of the system is up")
}
