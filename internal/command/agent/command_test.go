package agent

import (
	"flag"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/command/remote"
)

// launchCommand starts vigil agent.
func launchCommand(t *testing.T, environ []string, args ...string) *running {
	return launchProgram(t, func(args []string, signals <-chan os.Signal, stdout, stderr io.Writer) int {
		return Command(args, environ, signals, stdout, stderr)
	}, args)
}

func (r *running) request(t *testing.T, method, route string, header http.Header) (code int, body string) {
	request, err := http.NewRequest(method, r.stdout.await(t, `status page at (\S+)`)+route, nil)
	require.NoError(t, err)
	request.Header = header
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode, string(text)
}

func TestTheCommandRunsAClusterByDefault(t *testing.T) {
	t.Parallel()
	a := launchCommand(t, nil, "-id", "a", "-tags", "zone=east, role=cache", "-meta", "v1")
	b := launchCommand(t, []string{"VIGIL_ID=b", "VIGIL_SEEDS=" + a.addr, "VIGIL_JSON=true"})
	b.stdout.await(t, `"event":"started","id":"b".*"algorithm":"cluster"`)
	b.stdout.await(t, `"event":"member","id":"a","status":"trusted".*"meta":"meta=v1,role=cache,zone=east"`)
	b.stdout.await(t, `"event":"leader","id":"a"`)
	a.stop()
	b.stdout.await(t, `"event":"leader","id":"b"`)
}

func TestTheCommandTakesEveryFlagOfTheExample(t *testing.T) {
	command := (&settings{isCommand: true}).flags()
	new(settings).flags().VisitAll(func(f *flag.Flag) { assert.NotNil(t, command.Lookup(f.Name), f.Name) })
}

func TestTheTransportIsDualOnlyForClusterAndOnlyByDefault(t *testing.T) {
	for args, want := range map[string]string{"": "dual", "-algorithm ttl": "udp", "-transport udp": "udp"} {
		s := &settings{isCommand: true}
		require.NoError(t, s.parse(strings.Fields(args), io.Discard))
		assert.Equal(t, want, s.transport, args)
	}
}

func TestAFlagOverridesItsVariable(t *testing.T) {
	s := &settings{isCommand: true, environ: []string{
		"VIGIL_SEEDS=old:1", "VIGIL_MAX_PAUSE=3s\r", "VIGIL_EXPECT=", "VIGIL_TAGS=query=a=b", "HOME=/",
		"VIGIL_KEYFILE=typo", "VIGIL_PORT=tcp://10.0.0.1:7946", "VIGIL_SEED_SERVICE_HOST=10.0.0.1", "VIGIL_PORT_7946_TCP_ADDR=10.0.0.1",
	}}
	require.NoError(t, s.parse([]string{"-seeds", "new:1"}, io.Discard))
	assert.Equal(t, []vigil.Addr{"new:1"}, s.seeds)
	assert.Equal(t, 3*time.Second, s.maxPause)
	assert.Equal(t, map[string]string{"query": "a=b"}, s.tags)
	assert.Equal(t, []string{"VIGIL_KEYFILE"}, s.unknownVariables)
}

func TestAMistakeInTheCommandNamesItsFlagOrVariable(t *testing.T) {
	for given, want := range map[string]string{
		"-tags zone":                          `"zone" is not a key=value`,
		"-tags a=1 -tags a=2":                 `"a=2" is not a key=value with a key of its own`,
		"-tags a=" + strings.Repeat("x", 600): "-tags: the tags take 602 bytes",
		"-expect -1":                          "-expect is -1",
		"-minority-after -1s":                 "-minority-after is -1s",
		"-seeds nowhere":                      "-seeds",
		"-allow-remove":                       "without -status",
		"-algorithm ttl -tags a=1":            "-tags does not apply",
		"-quorum 2":                           "-quorum does not apply to -algorithm cluster",
		"VIGIL_INTERVAL=5":                    `invalid value "5" for VIGIL_INTERVAL`,
		"VIGIL_QUORUM=2":                      "(-quorum is from VIGIL_QUORUM)",
		"VIGIL_KEY_FILE=":                     "-key-file is empty",
		"VIGIL_KEY_FILE=missing":              "(-key-file is from VIGIL_KEY_FILE)",
	} {
		args, environ := strings.Fields(given), []string{"VIGIL_ID=a", "VIGIL_LISTEN=127.0.0.1:0"}
		if strings.HasPrefix(given, variablePrefix) {
			args, environ = nil, append(environ, given)
		}
		var stdout, stderr strings.Builder
		signals := make(chan os.Signal, 1)
		signals <- syscall.SIGTERM // in case it starts
		assert.Equal(t, ExitUsage, Command(args, environ, signals, &stdout, &stderr), given)
		assert.Regexp(t, `^vigil agent: .*`+regexp.QuoteMeta(want)+`.*\n$`, stderr.String(), given)
	}
}

func TestRemoveNeedsTheFlagAndRefusesBrowsers(t *testing.T) {
	byCommand := http.Header{remote.RemoveHeader: {"1"}}
	readOnly := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0")
	code, body := readOnly.request(t, http.MethodPost, "remove?id=b", byCommand)
	assert.Equal(t, http.StatusForbidden, code)
	assert.Contains(t, body, "-allow-remove")

	open := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0", "-allow-remove")
	ownOrigin := open.stdout.await(t, `status page at (\S+)/`)
	for name, c := range map[string]struct {
		method string
		header http.Header
		want   int
	}{
		"the command, for a stranger":   {http.MethodPost, byCommand, http.StatusConflict},
		"a link":                        {http.MethodGet, byCommand, http.StatusNotFound},
		"a preflight":                   {http.MethodOptions, http.Header{"Origin": {"https://other.example"}}, http.StatusMethodNotAllowed},
		"a form, in an old browser":     {http.MethodPost, http.Header{}, http.StatusForbidden},
		"a script of another site":      {http.MethodPost, http.Header{remote.RemoveHeader: {"1"}, "Sec-Fetch-Site": {"cross-site"}}, http.StatusForbidden},
		"a script that seems to be its": {http.MethodPost, http.Header{remote.RemoveHeader: {"1"}, "Origin": {ownOrigin}}, http.StatusForbidden},
	} {
		code, _ := open.request(t, c.method, "remove?id=b", c.header)
		assert.Equal(t, c.want, code, name)
	}
}

func TestOnlyTheCommandServesMetrics(t *testing.T) {
	_, body := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0").request(t, http.MethodGet, "metrics", nil)
	assert.Contains(t, body, "\nvigil_members{status=\"trusted\"} 1\n")
	code, _ := launch(t, "-id", "a", "-status", "127.0.0.1:0").request(t, http.MethodGet, "metrics", nil)
	assert.Equal(t, http.StatusNotFound, code)
}

func TestThePagesRemediesNameFlags(t *testing.T) {
	t.Parallel()
	a := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0", "-cluster", "one")
	launchCommand(t, nil, "-id", "b", "-seeds", a.addr)
	a.stderr.await(t, "problem=other_cluster")
	_, body := a.request(t, http.MethodGet, "status.json", nil)
	assert.Regexp(t, `"remedy":"[^"]*-cluster`, body)
}

func TestAValueThatWouldBeMisreadNamesItsCause(t *testing.T) {
	const commas, unit = "separate them with commas", "a time is a number and its unit"
	for given, want := range map[string]string{
		"-tags=zone=a; role=b":               commas + ", or if it is one tag, give it as -tag",
		"-tags=zone=a role=b":                commas,
		"-tags=zone = a ; role = b":          commas,
		"-tags=zone=a;":                      commas,
		"VIGIL_TAGS=zone=a\nrole=b":          commas,
		`VIGIL_TAGS="zone=a"`:                "leave the quotes out",
		"-tags=,":                            "has commas and no item",
		"-seeds= , ":                         "has commas and no item",
		"VIGIL_PEERS=,,":                     "has commas and no item",
		"-seeds=127.0.0.1:1;127.0.0.1:2":     commas,
		"-peers=b=127.0.0.1:1 c=127.0.0.1:2": commas,
		"-members=a,b;c":                     commas,
		"VIGIL_TIMEOUT=5":                    "VIGIL_TIMEOUT: " + unit,
		"-max-pause=1,5s":                    "-max-pause: " + unit,
		"-interval=5 s":                      unit,
		"VIGIL_EXPECT=3.0":                   "use a whole number",
		"-priority=high":                     "use a whole number",
		"VIGIL_JSON=yes":                     "use true or false",
		"-json=on":                           "use true or false",
		"-role=leader":                       `"leader" is not a role`,
		"-check=8000":                        "neither a URL",
		"-check=localhost/health":            "neither a URL",
		"-check=ftp://127.0.0.1:1":           "neither a URL",
		"-check-every=1s":                    "without -check",
		"-admin-token-file=token":            "without -status",
		"VIGIL_ADMIN_TOKEN=a\nb":             "VIGIL_ADMIN_TOKEN is not one token",
	} {
		args, environ := []string{given}, []string{"VIGIL_ID=a", "VIGIL_LISTEN=127.0.0.1:0"}
		if strings.HasPrefix(given, variablePrefix) {
			args, environ = nil, append(environ, given)
		}
		var stdout, stderr output
		signals := make(chan os.Signal, 1)
		signals <- syscall.SIGTERM // in case it starts
		assert.Equal(t, ExitUsage, Command(args, environ, signals, &stdout, &stderr), given)
		assert.Contains(t, stderr.String(), want, given)
	}

	s := &settings{isCommand: true}
	require.NoError(t, s.parse([]string{"-tag", "dsn=host=a; port=1,2", "-tags", "note=two words,", "-seeds", ""}, io.Discard))
	assert.Equal(t, map[string]string{"dsn": "host=a; port=1,2", "note": "two words"}, s.tags)
}

func TestMetaShowsOnlyTheTags(t *testing.T) {
	a := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0", "-priority", "9", "-tag", "list=x;y")
	a.stdout.await(t, regexp.QuoteMeta(`with "list=x\\;y"`)+"\n")
	_, body := a.request(t, http.MethodGet, "status.json", nil)
	assert.Contains(t, body, `"meta":"list=x\\;y"`)
}

// fullPipe is an output that nobody reads. It says when a write has begun.
type fullPipe struct{ writing, drained chan struct{} }

func (p fullPipe) Write(text []byte) (int, error) {
	select {
	case p.writing <- struct{}{}:
	default:
	}
	<-p.drained
	return len(text), nil
}

func TestAnAgentWhoseOutputIsBlockedStillLeaves(t *testing.T) {
	pipe := fullPipe{make(chan struct{}, 1), make(chan struct{})}
	defer close(pipe.drained)
	key := write(t, filepath.Join(t.TempDir(), "key"), keyLine(1))
	signals, exit := make(chan os.Signal, 4), make(chan int)
	go func() {
		exit <- Command([]string{"-id", "a", "-listen", "127.0.0.1:0", "-key-file", key}, nil, signals, pipe, pipe)
	}()
	<-pipe.writing
	for _, signal := range []os.Signal{syscall.SIGHUP, syscall.SIGHUP, syscall.SIGHUP, syscall.SIGTERM} {
		signals <- signal
	}
	select {
	case code := <-exit:
		assert.Zero(t, code)
	case <-time.After(30 * time.Second):
		t.Fatal("the agent has not left")
	}
}

func TestAnAgentSpeaksForTheProgramThatItChecks(t *testing.T) {
	t.Parallel()
	var code atomic.Int32
	code.Store(http.StatusServiceUnavailable)
	program := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(int(code.Load())) }))
	defer program.Close()

	a := launchCommand(t, nil, "-id", "a", "-status", "127.0.0.1:0", "-check", program.URL+"/?secret", "-interval", "1s")
	b := launchCommand(t, nil, "-id", "b", "-seeds", a.addr, "-check", program.Listener.Addr().String(), "-interval", "1s")
	b.stdout.await(t, "a is unhealthy, and is still trusted")
	a.stderr.await(t, "the program answers 503")
	status, body := a.request(t, http.MethodGet, "health", nil)
	assert.Equal(t, http.StatusServiceUnavailable, status)
	assert.Contains(t, body, "this node is unhealthy: -check")
	_, body = a.request(t, http.MethodGet, "metrics", nil)
	assert.Contains(t, body, "\nvigil_unhealthy 1\n")

	code.Store(http.StatusFound)
	b.stdout.await(t, "a is healthy again")
	program.Close()
	a.stdout.await(t, "b is unhealthy")
	a.stderr.await(t, "check.*dial tcp|this node is unhealthy(?s:.*)this node is unhealthy")
	assert.NotContains(t, a.stderr.String(), "secret")
}

func TestAProvenExitIsPrinted(t *testing.T) {
	proven := vigil.Event{Member: vigil.Member{ID: "b", Status: vigil.Suspected, Reason: vigil.ReasonExited, Proven: true}, Was: vigil.Trusted}
	var out strings.Builder
	(&printer{w: &out}).member(proven)
	(&printer{w: &out, json: true}).member(proven)
	assert.Contains(t, out.String(), "b is suspected: its process has exited, and that is proven\n")
	assert.Contains(t, out.String(), `"reason":"exited","proven":true`)
}
