package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

const (
	membersHelp = `Usage: vigil members [flags] [status address]

Members lists the members that a running node knows, its leader and its problems.

`
	removeHelp = `Usage: vigil remove [flags] ID ...

Remove tells a node that members are gone for good. It needs the node's admin token, in
VIGIL_ADMIN_TOKEN or in a file, unless the node is an agent with -allow-remove.
A side with no majority elects a leader once all of its missing voters are removed.
If they are in fact still running, there are then two leaders.

`
	resignHelp = `Usage: vigil resign [flags] [status address]

Resign has the leader finish its work and hand over to another node. Give the leader's own
status address. It needs that node's admin token, in VIGIL_ADMIN_TOKEN or in a file.

`
)

// statusFlag adds -status. Its default is the agent's own variable, so that on an agent's
// machine the commands need no flag.
func (p process) statusFlag(f *flag.FlagSet) *string {
	addr := cmp.Or(remote.Variable(p.environ, "VIGIL_STATUS"), "127.0.0.1:8080")
	return f.String("status", addr, "the node's status `address`, or the URL of its page; also read from VIGIL_STATUS")
}

// tokenFlag adds -admin-token-file, and returns what reads the token once the flags are parsed.
func (p process) tokenFlag(f *flag.FlagSet) (read func() (string, error)) {
	path := f.String(remote.TokenFileFlag, "", "a `file` that holds the node's admin token; also read from VIGIL_ADMIN_TOKEN_FILE")
	return func() (string, error) {
		token, err := remote.ReadToken(cmp.Or(*path, remote.Variable(p.environ, "VIGIL_ADMIN_TOKEN_FILE")), p.environ)
		if err != nil {
			return "", usageError{err}
		}
		return token, nil
	}
}

// parseNode parses the arguments of a command that takes a status address as a flag or by itself.
func (p process) parseNode(f *flag.FlagSet, help string, args []string) (*remote.Node, error) {
	addr := p.statusFlag(f)
	others, err := p.parse(f, help, args, 1)
	if err != nil {
		return nil, err
	}
	if len(others) > 0 {
		*addr = others[0]
	}
	return nodeAt(*addr)
}

func nodeAt(addr string) (*remote.Node, error) {
	node, err := remote.At(addr)
	if err != nil {
		return nil, usageError{err}
	}
	return node, nil
}

func (p process) members(args []string) error {
	f := new(flag.FlagSet)
	asJSON := f.Bool("json", false, "print one line of JSON")
	node, err := p.parseNode(f, membersHelp, args)
	if err != nil {
		return err
	}
	status, err := node.Status()
	if err != nil {
		return err
	}
	return newListing(status).write(p.stdout, *asJSON)
}

func (p process) remove(args []string) error {
	f := new(flag.FlagSet)
	addr, readToken := p.statusFlag(f), p.tokenFlag(f)
	ids, err := p.parse(f, removeHelp, args, vigil.MaxMembers)
	if err != nil {
		return err
	}
	if len(ids) == 0 {
		return usageError{errors.New("name the members to remove: vigil members shows the missing voters")}
	}
	node, err := nodeAt(*addr)
	if err != nil {
		return err
	}
	token, err := readToken()
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := node.Remove(id, token); err != nil {
			return err
		}
		fmt.Fprintln(p.stdout, "removed", terminal.Word(id))
	}
	return nil
}

func (p process) resign(args []string) error {
	f := new(flag.FlagSet)
	readToken := p.tokenFlag(f)
	wait := f.Duration("wait", 20*time.Second, "the `time` to wait for a successor; the leader's work may take Options.Drain to finish")
	node, err := p.parseNode(f, resignHelp, args)
	if err != nil {
		return err
	}
	token, err := readToken()
	if err != nil {
		return err
	}
	if err := node.Resign(token); err != nil {
		return err
	}
	successor, err := awaitSuccessor(node, *wait)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(p.stdout, terminal.Word(successor), "leads")
	return err
}

// awaitSuccessor polls a node that has resigned, until it names another as the leader.
func awaitSuccessor(node *remote.Node, limit time.Duration) (string, error) {
	const period = 100 * time.Millisecond
	for deadline := time.Now().Add(limit); ; time.Sleep(period) {
		status, err := node.Status()
		if err != nil {
			return "", fmt.Errorf("the node has resigned, but: %w", err)
		}
		if e := status.Election; e != nil && e.Leader != "" && e.Leader != status.ID {
			return e.Leader, nil
		}
		if time.Now().After(deadline) {
			return "", fmt.Errorf("no other node leads after %v: either the work is still finishing, or no other member is healthy and waits in Lead; see vigil members", limit)
		}
	}
}
