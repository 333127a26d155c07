package agent

import (
	"encoding/json"
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

// output is a stream that a test reads while an agent writes it.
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

// await returns the last group of the pattern, once the stream matches it.
func (o *output) await(t *testing.T, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	require.Eventually(t, func() bool { return re.MatchString(o.String()) }, 30*time.Second, 5*time.Millisecond, "no %q in:\n%s", pattern, o)
	return re.FindStringSubmatch(o.String())[re.NumSubexp()]
}

type running struct {
	stdout, stderr output
	signals        chan os.Signal
	stop           func()
	addr           string
}

// launch starts examples/agent.
func launch(t *testing.T, args ...string) *running { return launchProgram(t, Example, args) }

func launchProgram(t *testing.T, run func([]string, <-chan os.Signal, io.Writer, io.Writer) int, args []string) *running {
	r, exit := &running{signals: make(chan os.Signal, 4)}, make(chan int)
	args = append([]string{"-listen", "127.0.0.1:0", "-interval", "200ms"}, args...)
	go func() { exit <- run(args, r.signals, &r.stdout, &r.stderr) }()
	r.stop = sync.OnceFunc(func() {
		r.signals <- syscall.SIGTERM
		assert.Zero(t, <-exit, r.stderr.String())
	})
	t.Cleanup(r.stop)
	r.addr = r.stdout.await(t, `(?: on |"addr":")([\d.:]+)`)
	return r
}

func write(t *testing.T, path, text string) string {
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestAgentsJoinAndLeave(t *testing.T) {
	for _, algorithm := range []string{"ttl", "addpath"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			a := launch(t, "-algorithm", algorithm, "-id", "a", "-status", "127.0.0.1:0")
			b := launch(t, "-algorithm", algorithm, "-id", "b", "-seeds", a.addr, "-meta", "v1", "-json")
			a.stdout.await(t, `b is trusted, at `+b.addr+`, with "v1"`)
			b.stdout.await(t, `"event":"member","id":"a","status":"trusted","was":"unknown"`)

			response, err := http.Get(a.stdout.await(t, `status page at (\S+)`) + "status.json")
			require.NoError(t, err)
			body, err := io.ReadAll(response.Body)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			assert.Contains(t, string(body), `"meta":"v1"`)

			b.stop()
			a.stdout.await(t, "b has left")
			for line := range strings.Lines(b.stdout.String() + b.stderr.String()) {
				assert.True(t, json.Valid([]byte(line)), line)
			}
			assert.NotContains(t, a.stderr.String(), "other machines")
		})
	}
}

func TestAgentsJoinOverEachTransport(t *testing.T) {
	for _, pair := range [][2]string{{"tcp", "tcp"}, {"dual", "dual"}, {"dual", "udp"}} {
		t.Run(pair[0]+" and "+pair[1], func(t *testing.T) {
			t.Parallel()
			a := launch(t, "-id", "a", "-transport", pair[0])
			b := launch(t, "-id", "b", "-transport", pair[1], "-seeds", a.addr)
			a.stdout.await(t, "b is trusted")
			b.stdout.await(t, "a is trusted")
			b.stop()
			a.stdout.await(t, "b has left")
		})
	}
}

func TestAnElectionKeepsItsState(t *testing.T) {
	for _, algorithm := range []string{"omega", "omega-fixed", "omega-restarts"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			a := launch(t, "-algorithm", algorithm, "-id", "../a", "-members", "../a", "-state-dir", dir)
			a.stdout.await(t, `\.\./a leads`)
			assert.FileExists(t, filepath.Join(dir, "..%2Fa.state"))
		})
	}
}

func TestAPolicyIsWeighedAndReloaded(t *testing.T) {
	for watcher, watched := range map[string]string{"impact": "impact-responder", "impact-pattern": "impact-responder", "ttl": "ttl"} {
		t.Run(watcher, func(t *testing.T) {
			t.Parallel()
			policy := write(t, filepath.Join(t.TempDir(), "policy.json"), `[{"name": "east", "impacts": {"db": 2}, "threshold": 2}]`)
			db := launch(t, "-algorithm", watched, "-id", "db")
			a := launch(t, "-algorithm", watcher, "-id", "a", "-peers", "db="+db.addr, "-policy", policy)
			a.stdout.await(t, "the system is trusted: east has 2 and needs 2")

			write(t, policy, `[{"impacts": {"db": 3}, "threshold": 1}]`)
			a.signals <- syscall.SIGHUP
			a.stdout.await(t, "the system is trusted: subset 1 has 3 and needs 1")
			db.stop()
			a.stdout.await(t, "the system is (not trusted|stale): subset 1")
		})
	}
}

func TestKeysAreReloadedAndABadFileChangesNothing(t *testing.T) {
	dir := t.TempDir()
	a := launch(t, "-id", "a", "-key-file", write(t, filepath.Join(dir, "a.key"), keyLine(1)))
	launch(t, "-id", "b", "-key-file", write(t, filepath.Join(dir, "b.key"), keyLine(2)), "-peers", a.addr)
	a.stderr.await(t, `a key that this node lacks.* problem=wrong_key remedy="give both nodes the same key in -key-file`)

	write(t, filepath.Join(dir, "a.key"), keyLine(2))
	a.signals <- syscall.SIGHUP
	a.stdout.await(t, `(?s)reloaded .*a\.key`)
	a.stdout.await(t, "b is trusted")
	a.stderr.await(t, `a problem is resolved.* problem=wrong_key`)

	write(t, filepath.Join(dir, "a.key"), "")
	a.signals <- syscall.SIGHUP
	a.stderr.await(t, `not reloaded.*a\.key: it holds no key`)
	launch(t, "-id", "c", "-key-file", filepath.Join(dir, "b.key"), "-peers", a.addr)
	a.stdout.await(t, "c is trusted")
}

func TestAnExposedAgentWarns(t *testing.T) {
	a := launch(t, "-listen", "0.0.0.0:0", "-status", "0.0.0.0:0")
	assert.Contains(t, a.stderr.String(), "use -key-file")
	assert.Contains(t, a.stderr.String(), "asks for no password")

	b := launch(t, "-listen", "0.0.0.0:0", "-key-file", write(t, filepath.Join(t.TempDir(), "key"), keyLine(1)))
	assert.NotContains(t, b.stderr.String(), "other machines")

	s := new(settings)
	require.NoError(t, s.parse(nil, io.Discard))
	assert.Equal(t, "127.0.0.1:7946", s.listen)
	assert.Empty(t, s.status)
}

func TestAMistakeGetsOneLineThatNamesIt(t *testing.T) {
	taken := launch(t).addr
	t.Chdir(t.TempDir())
	write(t, "junk", "junk")
	write(t, "a.state", "junk")
	write(t, "policy.json", `[{"impacts": {"db": 1}, "threshold": 1}]`)
	for args, want := range map[string]string{
		"-nonsense":                             "-nonsense",
		"stray":                                 `"stray"`,
		"-id=":                                  "-id is 0 bytes",
		"-algorithm raft":                       `-algorithm "raft" is unknown`,
		"-algorithm cluster":                    `-algorithm "cluster" is unknown`,
		"-log-level loud":                       "-log-level",
		"-interval 5":                           "-interval",
		"-interval 2s -timeout 1s":              "-timeout (1s) must be longer than -interval",
		"-transport quic":                       `-transport "quic" is unknown`,
		"-transport dual -listen " + taken:      "-listen",
		"-max-pause 15s":                        "add -transport dual",
		"-transport dual -max-pause -1s":        "-max-pause",
		"-algorithm omega -max-pause 15s":       "-max-pause does not apply",
		"-listen nowhere":                       "-listen",
		"-listen " + taken:                      "-listen",
		"-status nowhere":                       "-status",
		"-peers b=127.0.0.1":                    `-peers: udp: "127.0.0.1"`,
		"-seeds 0.0.0.0:7946":                   "-seeds",
		"-advertise :7946":                      "-advertise",
		"-members b,c":                          "-members lacks this node",
		"-quorum 2":                             "-quorum does not apply",
		"-meta " + strings.Repeat("m", 600):     "-meta",
		"-key-file=":                            "-key-file is empty",
		"-key-file missing":                     "-key-file: open missing",
		"-key-file junk":                        "-key-file junk: line 1",
		"-key-file .":                           "-key-file",
		"-policy junk":                          "-policy junk",
		"-algorithm impact":                     "-policy is missing",
		"-algorithm impact -policy policy.json": "-peers",
		"-algorithm omega -seeds 127.0.0.1:1":   "-seeds does not apply",
		"-algorithm omega -quorum -1":           "-quorum",
		"-algorithm omega-fixed":                "-members",
		"-algorithm omega -state-dir junk":      "-state-dir",
		"-algorithm omega -state-dir .":         "a.state",
	} {
		var stdout, stderr strings.Builder
		signals := make(chan os.Signal, 1)
		signals <- syscall.SIGTERM // in case it starts
		assert.Equal(t, 2, Example(strings.Fields("-id a -listen 127.0.0.1:0 "+args), signals, &stdout, &stderr), args)
		assert.Regexp(t, `^agent: .*`+regexp.QuoteMeta(want)+`.*\n$`, stderr.String(), args)
		assert.Empty(t, stdout.String(), args)
	}
}

func TestHelpNamesEveryFlagAndAlgorithm(t *testing.T) {
	var help strings.Builder
	require.Zero(t, Example([]string{"-h"}, nil, &help, io.Discard))
	new(settings).flags().VisitAll(func(f *flag.Flag) { assert.Contains(t, help.String(), "\n  -"+f.Name) })
	for _, a := range detectors() {
		assert.Contains(t, help.String(), "\n  "+a.name+" ")
	}
}

func TestAnEventShowsItsReason(t *testing.T) {
	exited := vigil.Event{Member: vigil.Member{ID: "b", Status: vigil.Suspected, Reason: vigil.ReasonExited}, Was: vigil.Trusted}
	var out strings.Builder
	(&printer{w: &out}).member(exited)
	(&printer{w: &out, json: true}).member(exited)
	assert.Contains(t, out.String(), "b is suspected: its process has exited\n")
	assert.Contains(t, out.String(), `"status":"suspected","was":"trusted","reason":"exited"`)
}

func TestAnotherNodeCannotForgeALine(t *testing.T) {
	var out strings.Builder
	(&printer{w: &out}).member(vigil.Event{Member: vigil.Member{ID: "b\nc leads", Status: vigil.Trusted, Addr: "\x1b[2J", Meta: "\n"}})
	assert.Regexp(t, `^[\d :.-]+`+regexp.QuoteMeta(`"b\nc leads" is trusted, at "\x1b[2J", with "\n"`)+"\n$", out.String())
}
