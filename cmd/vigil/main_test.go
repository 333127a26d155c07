package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/transport/udp"
	"github.com/vigil-fd/vigil/vigiltest"
)

// output is a stream that a test reads while a command writes it.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func eventually(t *testing.T, read func() string, pattern string) []string {
	t.Helper()
	var match []string
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		text := read()
		match = regexp.MustCompile(pattern).FindStringSubmatch(text)
		assert.Regexp(t, pattern, text)
	}, 30*time.Second, 10*time.Millisecond)
	return match
}

// call runs a command that ends by itself.
func call(args ...string) (stdout, stderr string, exitCode int) { return callWith(nil, args...) }

func callWith(environ []string, args ...string) (stdout, stderr string, exitCode int) {
	var out, complaints strings.Builder
	exitCode = process{environ, func() <-chan os.Signal { return nil }, &out, &complaints}.run(args)
	return out.String(), complaints.String(), exitCode
}

// background runs a command until the test ends.
func background(t *testing.T, environ []string, args ...string) (stdout, stderr *output) {
	stdout, stderr = new(output), new(output)
	signals, exit := make(chan os.Signal, 1), make(chan int)
	go func() { exit <- process{environ, func() <-chan os.Signal { return signals }, stdout, stderr}.run(args) }()
	t.Cleanup(func() {
		signals <- os.Interrupt
		assert.Zero(t, <-exit, stderr.String())
	})
	return stdout, stderr
}

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestRemoveMendsAClusterThatLostItsMajority(t *testing.T) {
	t.Parallel()
	key, _, _ := call("keygen")
	keyFile := filepath.Join(t.TempDir(), "vigil.key")
	require.NoError(t, os.WriteFile(keyFile, []byte(key), 0o600))
	secret, err := base64.StdEncoding.DecodeString(strings.TrimSpace(key))
	require.NoError(t, err)
	ring, err := vigil.NewKeyring(secret)
	require.NoError(t, err)

	events, log := background(t, []string{"VIGIL_KEY_FILE=" + keyFile},
		"agent", "-id", "a", "-listen", "127.0.0.1:0", "-status", "127.0.0.1:0", "-interval", "500ms", "-allow-remove")
	started := eventually(t, events.String, ` on (\S+), with a status page at (\S+)`)
	addr, page := started[1], started[2]
	table := func() string {
		stdout, _, _ := call("members", page)
		return stdout
	}

	var sockets []*udp.Transport
	for _, id := range []vigil.ID{"b", "c"} {
		socket, err := udp.Listen("127.0.0.1:0")
		require.NoError(t, err)
		sockets = append(sockets, socket)
		node, err := cluster.Start(vigil.Config{ID: id, Transport: socket, Keyring: ring, Interval: 500 * time.Millisecond},
			&cluster.Options{Seeds: []vigil.Addr{vigil.Addr(addr)}, Tags: map[string]string{"zone": "east"}})
		require.NoError(t, err)
		node.SetEligible(false)
		defer func() { _ = node.Close() }() // its socket has gone
	}
	eventually(t, table, `\na +trusted .* leader .*\nb +trusted .* voter .* zone=east\nc +trusted .* voter `)
	_, stderr, code := call("remove", "b", "-status", page)
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, `"b" is trusted`)
	stdout, _, code := call("doctor", "-id", "d", "-key-file", keyFile, addr)
	assert.Zero(t, code, stdout)

	for _, socket := range sockets {
		require.NoError(t, socket.Close()) // as if their hosts were lost
	}
	eventually(t, table, `(?s)\nb +suspected .* missing voter .*There is no leader.*missing: b, c.*vigil remove.*-minority-after`)
	eventually(t, log.String, "problem=no_majority")
	stdout, stderr, code = call("remove", "-status", page, "b", "c")
	require.Zero(t, code, stderr)
	assert.Equal(t, "removed b\nremoved c\n", stdout)
	eventually(t, table, `\na +trusted .* leader `)
}

func TestTextFromOtherNodesStaysText(t *testing.T) {
	const hostile = "x\x1b[2J\u009b2J\u202e\ny\tz\x7f"
	member := map[string]any{"id": hostile, "status": hostile, "reason": hostile, "addr": hostile, "tags": map[string]string{hostile: hostile}}
	addr := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			http.Error(w, hostile, http.StatusConflict)
			return
		}
		assert.NoError(t, json.NewEncoder(w).Encode(map[string]any{
			"members":  []any{member, map[string]string{"id": "b", "meta": hostile}},
			"problems": []map[string]string{{"message": hostile, "subject": hostile, "detail": hostile, "remedy": hostile}},
		}))
	}))
	for args, lines := range map[string]int{"members": 6, "members -json": 1, "remove b": 1} {
		stdout, stderr, _ := call(append(strings.Fields(args), "-status", addr)...)
		assert.Equal(t, lines, strings.Count(stdout+stderr, "\n"), args)
		assert.False(t, strings.ContainsFunc(stdout+stderr, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }), "%q", stdout+stderr)
	}
}

func TestAForgottenVoterIsStillListed(t *testing.T) {
	addr := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"id": "b", "time": "2026-01-01T00:01:30Z", "election": {"leader": "", "voters": ["a", "b"], "missing_voters": ["a"]},
			"members": [{"id": "b", "status": "trusted", "since": "2026-01-01T00:00:00Z", "tags": {"zone": "east", "note": "two words"}}]}`)
	}))
	stdout, _, _ := call("members", addr)
	assert.Equal(t, `ID  STATUS   FOR    ROLE           ADDRESS  TAGS
a   unknown  -      missing voter  -        -
b   trusted  1m30s  voter          -        note="two words" zone=east

There is no leader.
`, stdout)
	stdout, _, _ = call("members", "-json", addr)
	assert.JSONEq(t, `{"time": "2026-01-01T00:01:30Z", "node": "b", "leader": "", "members": [
		{"id": "a", "status": "unknown", "role": "missing voter"},
		{"id": "b", "status": "trusted", "since": "2026-01-01T00:00:00Z", "role": "voter", "tags": {"zone": "east", "note": "two words"}}]}`, stdout)
}

func TestWatchPrintsEachChangeOnceAndOutlastsAnOutage(t *testing.T) {
	d := vigiltest.NewFake("a", nil)
	var down atomic.Bool
	var polls atomic.Int32
	status := observe.NewHandler(d, &observe.Options{Prefix: "/debug/vigil/"})
	defer status.Close()
	addr := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		polls.Add(1)
		if down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		status.ServeHTTP(w, r)
	}))
	morePolls := func() {
		want := polls.Load() + 3
		require.Eventually(t, func() bool { return polls.Load() >= want }, 30*time.Second, time.Millisecond)
	}
	stdout, stderr := background(t, []string{"VIGIL_STATUS=" + addr + "/debug/vigil"}, "watch", "-json", "-every", "1ms")
	morePolls()
	d.Trust("b")
	morePolls()
	assert.Regexp(t, `^.*"id":"a".*\n.*"id":"b","status":"trusted".*\n$`, stdout.String())

	down.Store(true)
	morePolls()
	assert.Regexp(t, "^vigil watch: the node has stopped answering.*\n$", stderr.String())
	down.Store(false)
	morePolls()
	assert.Equal(t, 3, strings.Count(stdout.String(), "\n"))
}

func TestAMistakeGetsOneLineThatNamesIt(t *testing.T) {
	other := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	application := serve(t, observe.NewHandler(vigiltest.NewFake("a", nil), nil))
	gone := httptest.NewServer(nil)
	gone.Close()
	for args, want := range map[string]string{
		"join":                                `2 vigil: "join" is not a command`,
		"keygen 32":                           `2 vigil keygen: unexpected argument "32"`,
		"members -nonsense":                   "2 vigil members: flag provided but not defined",
		"members ftp://x":                     `2 vigil members: "ftp://x" is not a status address`,
		"members " + other:                    "1 vigil members: http://" + other + " is not a vigil status page",
		"watch " + gone.URL:                   "1 vigil watch: no status page answers",
		"watch -every 0s " + other:            "2 vigil watch: -every is 0s",
		"remove":                              "2 vigil remove: name the members",
		"remove b -status " + application:     "1 vigil remove: http://" + application + " answers 405",
		"doctor":                              "2 vigil doctor: there is no seed",
		"doctor -algorithm omega -peers b=:1": "2 vigil doctor: -algorithm omega cannot be examined",
	} {
		stdout, stderr, code := call(strings.Fields(args)...)
		assert.Regexp(t, "^"+regexp.QuoteMeta(want)+".*\n$", fmt.Sprint(code, " ", stderr), args)
		assert.Empty(t, stdout, args)
	}
}

func TestEveryCommandHasHelp(t *testing.T) {
	list, _, _ := call("help")
	for _, name := range []string{"agent", "members", "watch", "doctor", "remove", "resign", "keygen", "version"} {
		assert.Contains(t, list, "\n  "+name+" ")
		stdout, _, code := call("help", name)
		assert.Zero(t, code)
		assert.Contains(t, stdout, "Usage: vigil "+name)
	}
}

func TestKeysDiffer(t *testing.T) {
	one, _, _ := call("keygen")
	other, _, _ := call("keygen")
	assert.NotEqual(t, one, other)
}

// embedded is an application's node. It records what it is told to remove.
type embedded struct {
	*vigiltest.FakeElector
	removed chan vigil.ID
}

func (e embedded) Remove(id vigil.ID) error {
	e.removed <- id
	return nil
}

func TestRemoveAndResignReachAnEmbeddedNodeWithItsToken(t *testing.T) {
	const token = "s3cret+/="
	node := embedded{vigiltest.NewFakeElector("a", nil), make(chan vigil.ID, 1)}
	node.Elect("a", "b")
	page := serve(t, observe.NewHandler(node, &observe.Options{AdminToken: token, Prefix: "/vigil/"})) + "/vigil/"
	file := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(file, []byte("\uFEFF"+token+"\r\n"), 0o600))

	for _, c := range []struct{ variable, args, want string }{
		{"", "remove c", "asks for its admin token: set VIGIL_ADMIN_TOKEN"},
		{"VIGIL_ADMIN_TOKEN=" + token + "x", "resign", "refuses the admin token"},
		{"", "resign -admin-token-file " + token, "give the name of a file"},
		{"", "resign -admin-token-file " + os.DevNull, "is empty"},
		{"VIGIL_ADMIN_TOKEN=" + token, "remove c", "removed c"},
		{"VIGIL_ADMIN_TOKEN_FILE=" + file, "resign", "b leads"},
		{"VIGIL_ADMIN_TOKEN=" + token, "resign", `"a" does not lead: ask "b"`},
	} {
		stdout, stderr, _ := callWith([]string{"VIGIL_STATUS=" + page, c.variable}, strings.Fields(c.args)...)
		assert.Contains(t, stdout+stderr, c.want)
		assert.NotContains(t, stdout+stderr, token)
	}
	assert.Equal(t, vigil.ID("c"), <-node.removed)
}

func TestAnAgentWithATokenResigns(t *testing.T) {
	t.Parallel()
	environ := []string{"VIGIL_ADMIN_TOKEN=s3cret", "VIGIL_LISTEN=127.0.0.1:0"}
	events, log := background(t, environ, "agent", "-id", "a", "-status", "127.0.0.1:0")
	started := eventually(t, events.String, `(?s) on (\S+), with a status page at (\S+).*a leads`)
	addr, page := started[1], started[2]
	_, stderr, _ := callWith(environ, "resign", page)
	assert.Contains(t, stderr, "has no successor")
	_, stderr, _ = call("remove", "-status", page, "b")
	assert.Contains(t, stderr, "asks for its admin token")

	background(t, environ, "agent", "-id", "b", "-seeds", addr)
	eventually(t, func() string {
		stdout, _, _ := call("members", page)
		return stdout
	}, `\nb +trusted .* voter`)
	_, stderr, code := callWith(environ, "resign", page)
	require.Zero(t, code, stderr)
	eventually(t, events.String, "b leads")
	assert.NotRegexp(t, "s3cret|VIGIL_ADMIN_TOKEN", events.String()+log.String())
}

func TestAPausedNodeIsNotTakenForAWrongAddress(t *testing.T) {
	t.Parallel()
	paused, err := net.Listen("tcp", "127.0.0.1:0") // the kernel accepts, and no process reads
	require.NoError(t, err)
	defer func() { assert.NoError(t, paused.Close()) }()
	_, stderr, code := call("members", paused.Addr().String())
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "does not answer within 4s: its process is paused")
}

func TestWatchPrintsTheTableOnceAndThenEachChange(t *testing.T) {
	documents := make(chan string, 4)
	documents <- `{"election": {"leader": "a"}, "members": [{"id": "a", "status": "trusted", "epoch": "1"}, {"id": "b", "status": "trusted", "epoch": "1"}, {"id": "x", "status": "left"}]}`
	documents <- `{"election": {"leader": ""}, "problems": [{"kind": "k", "message": "it is wrong", "detail": "for 1s", "remedy": "mend it"}],
		"members": [{"id": "a", "status": "suspected", "reason": "exited", "proven": true, "epoch": "1"}, {"id": "b", "status": "trusted", "epoch": "1"}]}`
	documents <- `{"election": {"leader": ""}, "problems": [{"kind": "k", "message": "it is wrong", "detail": "for 2s", "remedy": "mend it"}],
		"members": [{"id": "a", "status": "suspected", "reason": "exited", "proven": true, "epoch": "1"}, {"id": "b", "status": "trusted", "epoch": "1"}]}`
	documents <- `{"election": {"leader": "b", "idle": true, "voters": ["a", "b"]}, "members": [{"id": "a", "status": "trusted", "epoch": "2", "role": "witness"},
		{"id": "b", "status": "trusted", "reason": "unhealthy", "epoch": "1", "role": "full", "tags": {"zone": "east"}}]}`
	close(documents)
	addr := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, <-documents) }))
	stdout, stderr := background(t, nil, "watch", "-every", "1ms", addr)
	eventually(t, stderr.String, "stopped answering")
	assert.Equal(t, `── ──
ID  STATUS   FOR  ROLE    ADDRESS  TAGS
a   trusted  -    leader  -        -
b   trusted  -    -       -        -
x   left     -    -       -        -
a: suspected (exited, proven); role none
x: forgotten
there is no leader
problem: it is wrong: for 1s; remedy: mend it
a: restarted; trusted; role voter, witness
b: trusted (unhealthy); role leader (runs no work); tags zone=east
resolved: it is wrong: for 2s
`, regexp.MustCompile(`\d+-\d+-\d+ [\d:]+ `).ReplaceAllString(stdout.String(), ""))
}

func TestRolesAndALeaderThatRunsNoWorkAreListed(t *testing.T) {
	t.Parallel()
	environ := []string{"VIGIL_LISTEN=127.0.0.1:0"}
	events, _ := background(t, environ, "agent", "-id", "a", "-status", "127.0.0.1:0")
	started := eventually(t, events.String, ` on (\S+), with a status page at (\S+)`)
	background(t, environ, "agent", "-id", "b", "-seeds", started[1], "-role", "witness")
	background(t, environ, "agent", "-id", "c", "-seeds", started[1], "-role", "observer")
	eventually(t, func() string {
		stdout, _, _ := call("members", started[2])
		return stdout
	}, `\na +trusted .* leader \(runs no work\) .*\nb +trusted .* voter, witness .*\nc +trusted +\S+ +observer `)
}

// stubborn is a leader that finds nobody fit to succeed it.
type stubborn struct{ *vigiltest.FakeElector }

func (stubborn) Resign() {}

func TestResignFailsIfTheLeadDoesNotMove(t *testing.T) {
	node := stubborn{vigiltest.NewFakeElector("a", nil)}
	node.Elect("a", "b")
	page := serve(t, observe.NewHandler(node, &observe.Options{AdminToken: "s3cret"}))
	_, stderr, code := callWith([]string{"VIGIL_ADMIN_TOKEN=s3cret"}, "resign", "-wait", "1ms", page)
	assert.Equal(t, 1, code)
	assert.Contains(t, stderr, "no other node leads after 1ms")
}
