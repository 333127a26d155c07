// Package agent runs one node as a process. It is the code of both examples/agent and the
// command vigil agent, which has more flags and other defaults.
package agent

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

// ExitUsage is the exit code for a wrong flag or file, as in package flag.
const ExitUsage = 2

const (
	// shutdownTimeout is well within the 10 s after which Docker follows SIGTERM with SIGKILL.
	shutdownTimeout = 5 * time.Second
	// logTimeout is how long a last warning may take, in case stderr is blocked.
	logTimeout = time.Second
)

// Signals returns a channel of the signals that an agent obeys.
func Signals() <-chan os.Signal {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	return signals
}

// Example runs examples/agent until a signal other than SIGHUP, and returns its exit code.
func Example(args []string, signals <-chan os.Signal, stdout, stderr io.Writer) int {
	return run("agent", new(settings), args, signals, stdout, stderr)
}

// Command is Example for vigil agent. environ is in the form of [os.Environ].
func Command(args, environ []string, signals <-chan os.Signal, stdout, stderr io.Writer) int {
	return run("vigil agent", &settings{isCommand: true, environ: environ}, args, signals, stdout, stderr)
}

func run(name string, s *settings, args []string, signals <-chan os.Signal, stdout, stderr io.Writer) (exitCode int) {
	err := s.parse(args, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	}
	var a *agent
	if err == nil {
		a, err = start(s, stdout, stderr)
	}
	if err != nil {
		fmt.Fprintf(stderr, "%s: %s\n", name, terminal.Line(s.explain(err)))
		return ExitUsage
	}
	defer a.close()

	// All that prints or reads a file may block, as on a full pipe. It has a goroutine
	// of its own, so that the agent can always be told to leave.
	reloads := make(chan struct{}, 1)
	defer close(reloads)
	go func() {
		a.announce()
		for range reloads {
			a.reload()
		}
	}()
	for <-signals == syscall.SIGHUP {
		select {
		case reloads <- struct{}{}:
		default: // one is waiting already, and will read the files as they are by then
		}
	}
	a.shutDown(signals)
	return 0
}

// shutDown hands the lead over and has the leave acknowledged, where the detector can do that.
// Another signal to stop cuts it short.
func (a *agent) shutDown(signals <-chan os.Signal) {
	node, ok := a.detector.(*cluster.Node)
	if !ok {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := node.Shutdown(ctx); err != nil {
			a.log.Warn("this node has left, but not all the others may know", "error", err)
		}
	}()
	for giveUp := time.After(shutdownTimeout + logTimeout); ; {
		select {
		case <-done:
			return
		case <-giveUp:
			return
		case received := <-signals:
			if received != syscall.SIGHUP {
				return
			}
		}
	}
}
