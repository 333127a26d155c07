// Vigil runs a node as a process, and has the operator's commands for a running one.
// Run vigil help for a list, or see docs/operations.md.
package main

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/vigil-fd/vigil/internal/command/agent"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

const usage = `Usage: vigil COMMAND [flags]

  agent     run a node, and print what it learns
  members   list the members that a running node knows
  watch     list them, and then print each change
  doctor    say why a node cannot join
  remove    tell a node that a member is gone for good
  resign    have the leader hand over to another node
  keygen    print a new key, for a key file
  version   print the version

vigil COMMAND -h describes each.
`

// process is what a command has of the outside world.
type process struct {
	environ        []string
	signals        func() <-chan os.Signal // once it is called, a signal no longer ends the process
	stdout, stderr io.Writer
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func main() {
	os.Exit(process{os.Environ(), agent.Signals, os.Stdout, os.Stderr}.run(os.Args[1:]))
}

func (p process) run(args []string) (exitCode int) {
	if len(args) == 0 {
		fmt.Fprint(p.stderr, usage)
		return agent.ExitUsage
	}
	name, args := args[0], args[1:]
	switch name {
	case "agent":
		return agent.Command(args, p.environ, p.signals(), p.stdout, p.stderr)
	case "doctor":
		return agent.Doctor(args, p.environ, p.stdout, p.stderr)
	case "members":
		return p.finish(name, p.members(args))
	case "watch":
		return p.finish(name, p.watch(args))
	case "remove":
		return p.finish(name, p.remove(args))
	case "resign":
		return p.finish(name, p.resign(args))
	case "keygen":
		return p.finish(name, p.keygen(args))
	case "version", "-version", "--version":
		return p.finish("version", p.version(args))
	case "help", "-h", "-help", "--help":
		if len(args) > 0 && args[0] != "-h" {
			return p.run([]string{args[0], "-h"})
		}
		fmt.Fprint(p.stdout, usage)
		return 0
	}
	fmt.Fprintf(p.stderr, "vigil: %q is not a command: use agent, members, watch, doctor, remove, resign, keygen or version\n", name)
	return agent.ExitUsage
}

// finish reports a command's error, if it has one, and returns the exit code.
func (p process) finish(name string, err error) int {
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return 0
	}
	p.complain(name, err)
	if _, isMistake := errors.AsType[usageError](err); isMistake {
		return agent.ExitUsage
	}
	return 1
}

func (p process) complain(name string, err error) {
	fmt.Fprintf(p.stderr, "vigil %s: %s\n", name, terminal.Line(err.Error()))
}

// parse returns the arguments that are not flags, of which there may be up to most. For -h it
// prints help and the flags, and returns flag.ErrHelp.
func (p process) parse(f *flag.FlagSet, help string, args []string, most int) ([]string, error) {
	others, err := agent.ParseInterspersed(f, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(p.stdout, help)
		f.SetOutput(p.stdout)
		f.PrintDefaults()
		return nil, err
	case err != nil:
		return nil, usageError{err}
	case len(others) > most:
		return nil, usageError{fmt.Errorf("unexpected argument %q; see -h", others[most])}
	}
	return others, nil
}

func (p process) keygen(args []string) error {
	const help = "Usage: vigil keygen > vigil.key\n\nKeygen prints a random key of 32 bytes in base64, for -key-file or -admin-token-file. Keep the file secret.\n"
	if _, err := p.parse(new(flag.FlagSet), help, args, 0); err != nil {
		return err
	}
	var key [32]byte
	_, _ = rand.Read(key[:]) // documented never to fail
	_, err := fmt.Fprintln(p.stdout, base64.StdEncoding.EncodeToString(key[:]))
	return err
}

func (p process) version(args []string) error {
	const help = "Usage: vigil version\n\nVersion prints the module's version, and Go's.\n"
	if _, err := p.parse(new(flag.FlagSet), help, args, 0); err != nil {
		return err
	}
	version := "(devel)"
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		version = build.Main.Version
	}
	_, err := fmt.Fprintf(p.stdout, "vigil %s %s %s/%s\n", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
