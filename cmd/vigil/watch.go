package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

const watchHelp = `Usage: vigil watch [flags] [status address]

Watch lists what vigil members does, and then prints a line for each change, until it is
interrupted. It polls, so it misses a change that is undone within one period.

`

func (p process) watch(args []string) error {
	f := new(flag.FlagSet)
	asJSON := f.Bool("json", false, "print the whole listing, as a line of JSON, at each change")
	period := f.Duration("every", 500*time.Millisecond, "the `time` between polls")
	node, err := p.parseNode(f, watchHelp, args)
	if err != nil {
		return err
	}
	if *period <= 0 {
		return usageError{fmt.Errorf("-every is %v: use a time above zero", *period)}
	}
	status, err := node.Status()
	if err != nil {
		return err // a wrong address, more likely than an outage
	}
	var shown *listing // nil at first, and while the node does not answer
	for stop := p.signals(); ; {
		switch {
		case err != nil && shown != nil:
			p.complain("watch", errors.New("the node has stopped answering, and is still being tried"))
			shown = nil
		case err == nil:
			latest := newListing(status)
			if err := p.show(shown, latest, *asJSON); err != nil {
				return err
			}
			shown = latest
		}
		if interrupted(stop, *period) {
			return nil
		}
		status, err = node.Status()
	}
}

// show prints what is new in latest. With nothing shown so far, that is all of it.
func (p process) show(shown, latest *listing, asJSON bool) error {
	now := latest.Time.Local().Format(time.DateTime)
	if shown == nil {
		if !asJSON {
			fmt.Fprintf(p.stdout, "── %s ──\n", now)
		}
		return latest.write(p.stdout, asJSON)
	}
	if asJSON {
		if shown.Time = latest.Time; reflect.DeepEqual(shown, latest) {
			return nil
		}
		return latest.write(p.stdout, true)
	}
	for _, change := range slices.Concat(memberChanges(shown, latest), leaderChange(shown, latest), problemChanges(shown, latest)) {
		if _, err := fmt.Fprintln(p.stdout, now, change); err != nil {
			return err
		}
	}
	return nil
}

func interrupted(stop <-chan os.Signal, within time.Duration) bool {
	select {
	case <-stop:
		return true
	case <-time.After(within):
		return false
	}
}

func memberChanges(shown, latest *listing) (changes []string) {
	before := make(map[string]row)
	for _, r := range shown.Members {
		before[r.ID] = r
	}
	for _, r := range latest.Members {
		if change := r.changeSince(before[r.ID]); change != "" {
			changes = append(changes, terminal.Word(r.ID)+": "+change)
		}
		delete(before, r.ID)
	}
	for _, r := range shown.Members {
		if _, gone := before[r.ID]; gone {
			changes = append(changes, terminal.Word(r.ID)+": forgotten")
		}
	}
	return changes
}

// changeSince lists the columns that differ from was, which is zero for a new member.
func (r row) changeSince(was row) string {
	var parts []string
	if was.Epoch != "" && r.Epoch != "" && was.Epoch != r.Epoch {
		parts = append(parts, "restarted")
	}
	if r.status() != was.status() {
		parts = append(parts, r.status())
	}
	for _, column := range [][3]string{
		{"role", was.roles(), r.roles()},
		{"address", terminal.Word(was.Addr), terminal.Word(r.Addr)},
		{"tags", was.tags(), r.tags()},
	} {
		if name, before, now := column[0], column[1], column[2]; now != before {
			parts = append(parts, name+" "+cmp.Or(now, "none"))
		}
	}
	return strings.Join(parts, "; ")
}

// leaderChange tells only of a loss, since a new leader shows as a change of its role.
func leaderChange(shown, latest *listing) []string {
	if latest.leaderless() && !shown.leaderless() {
		return []string{"there is no leader"}
	}
	return nil
}

// problemChanges goes by kind and subject. A detail may hold a time, and so differ at every poll.
func problemChanges(shown, latest *listing) (changes []string) {
	lacks := func(l *listing, p remote.Problem) bool {
		return !slices.ContainsFunc(l.Problems, func(other remote.Problem) bool { return other.Kind == p.Kind && other.Subject == p.Subject })
	}
	for _, p := range shown.Problems {
		if lacks(latest, p) {
			changes = append(changes, "resolved: "+describeProblem(p))
		}
	}
	for _, p := range latest.Problems {
		if lacks(shown, p) {
			changes = append(changes, "problem: "+describeProblem(p)+"; remedy: "+terminal.Line(p.Remedy))
		}
	}
	return changes
}
