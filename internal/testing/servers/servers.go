// Package servers starts a real PostgreSQL, or a Kubernetes API server with its etcd, on
// loopback, for tests and the bench. .ci/servers installs the programs.
//
// The tests of lease/pgstore and lease/kube import this package, and "go mod tidy" in a
// user's module looks for it in whichever root module that user has. So it must keep its
// import path, and import nothing from outside the standard library.
package servers

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"
)

// ErrMissing is wrapped by the error of a start that failed because a program is not installed.
var ErrMissing = errors.New("install the servers with: export VIGIL_SERVERS=$(bash .ci/servers)")

// Require ends the test if a server did not start. Where a program is missing, it skips
// the test, but not in CI, where that would hide that nothing was tested.
func Require(t testing.TB, err error) {
	t.Helper()
	switch {
	case errors.Is(err, ErrMissing) && os.Getenv("CI") != "true":
		t.Skip(err)
	case err != nil:
		t.Fatal(err)
	}
}

// Installed says which program is missing, if any.
func Installed() error {
	for _, name := range []string{"initdb", "kube-apiserver", "etcd"} {
		if _, err := find(name); err != nil {
			return err
		}
	}
	return nil
}

// find looks for a program in the folder that VIGIL_SERVERS names, if that is set, and
// otherwise in PATH and where Debian keeps PostgreSQL.
func find(name string) (string, error) {
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name) // the pattern is valid
	candidates := append([]string{name}, debian...)
	if dir := os.Getenv("VIGIL_SERVERS"); dir != "" {
		candidates = []string{filepath.Join(dir, name)}
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing; %w", name, ErrMissing)
}

// freeAddrs returns n distinct addresses on loopback at which nothing listens.
func freeAddrs(n int) (addrs []string, err error) {
	host := loopbackHost()
	for range n {
		listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs, nil
}

// group is a temporary folder, and the processes that keep their data in it.
type group struct {
	dir       string
	processes []*process
}

type process struct {
	*exec.Cmd
	stopWith syscall.Signal
	log      string
	exited   chan struct{}
}

func newGroup() (*group, error) {
	dir, err := os.MkdirTemp("", "vigil-server-")
	return &group{dir: dir}, err
}

func (g *group) path(name string) string { return filepath.Join(g.dir, name) }

// start starts cmd, and waits until ready succeeds.
func (g *group) start(cmd *exec.Cmd, stopWith syscall.Signal, ready func() error) error {
	p := &process{Cmd: cmd, stopWith: stopWith, log: g.path(filepath.Base(cmd.Path) + ".log"), exited: make(chan struct{})}
	log, err := os.Create(p.log)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd.Dir, cmd.Stdout, cmd.Stderr = g.dir, log, log
	endWithParent(cmd, stopWith)
	if err := cmd.Start(); err != nil {
		return err
	}
	g.processes = append(g.processes, p)
	go func() {
		_ = cmd.Wait() // the log says why it ended
		close(p.exited)
	}()

	// A server starts in seconds, but may take minutes on a machine that runs many tests.
	const patience, poll = 5 * time.Minute, 100 * time.Millisecond
	deadline := time.After(patience)
	for {
		err := ready()
		if err == nil {
			return nil
		}
		select {
		case <-p.exited:
			return p.failure(errors.New("it has exited"))
		case <-deadline:
			return p.failure(err)
		case <-time.After(poll):
		}
	}
}

func (p *process) failure(cause error) error {
	const tail = 4000
	text, _ := os.ReadFile(p.log) // an empty log is the best that can be shown then
	return fmt.Errorf("%s did not start: %w\n%s", p.Path, cause, text[max(0, len(text)-tail):])
}

// Stop ends the server, and deletes its data.
func (g *group) Stop() {
	for _, p := range slices.Backward(g.processes) {
		if p.Process.Signal(p.stopWith) != nil {
			_ = p.Process.Kill() // it has exited, or this system has no signals
		}
		<-p.exited
	}
	_ = os.RemoveAll(g.dir) // what is left is in the temporary folder
}
