package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

// listing is what members and watch print. As JSON, fields may be added, but none may change.
type listing struct {
	Time     time.Time        `json:"time"`
	Node     string           `json:"node"`
	Leader   *string          `json:"leader,omitempty"` // nil if the detector holds no election
	Members  []row            `json:"members"`
	Problems []remote.Problem `json:"problems,omitempty"`
}

type row struct {
	remote.Member
	Role string `json:"role,omitempty"` // "leader", "voter" or "missing voter"

	// ConfiguredRole is the member's own cluster.Role, whose key in the node's JSON the field above hides.
	ConfiguredRole string `json:"configured_role,omitempty"`
	Idle           bool   `json:"idle,omitempty"` // it leads, and runs no work
}

func newListing(status *remote.Status) *listing {
	l := &listing{Time: status.Time, Node: status.ID, Problems: status.Problems, Members: []row{}}
	roles := make(map[string]string)
	if e := status.Election; e != nil {
		l.Leader = &e.Leader
		for _, id := range e.Voters {
			roles[id] = "voter"
		}
		for _, id := range e.Missing {
			roles[id] = "missing voter"
		}
		if e.Leader != "" {
			roles[e.Leader] = "leader"
		}
	}
	for _, m := range status.Members {
		idle := status.Election != nil && status.Election.Idle && m.ID == status.Election.Leader
		l.Members = append(l.Members, row{Member: m, Role: roles[m.ID], ConfiguredRole: m.Role, Idle: idle})
		delete(roles, m.ID)
	}
	// A voter stays one after the node has forgotten it as a member, and an operator needs its name.
	for id, role := range roles {
		l.Members = append(l.Members, row{Member: remote.Member{ID: id, Status: vigil.Unknown.String()}, Role: role})
	}
	slices.SortFunc(l.Members, func(a, b row) int { return strings.Compare(a.ID, b.ID) })
	return l
}

func (l *listing) write(w io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(terminal.JSON(w)).Encode(l)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tSTATUS\tFOR\tROLE\tADDRESS\tTAGS")
	for _, r := range l.Members {
		cells := []string{terminal.Word(r.ID), r.status(), r.age(l.Time), r.roles(), terminal.Word(r.Addr), r.tags()}
		for i, cell := range cells {
			cells[i] = cmp.Or(cell, "-")
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	if l.leaderless() {
		fmt.Fprintln(table, "\nThere is no leader.")
	}
	for _, p := range l.Problems {
		fmt.Fprintf(table, "\nProblem: %s\nRemedy: %s\n", describeProblem(p), terminal.Line(p.Remedy))
	}
	return table.Flush()
}

func (l *listing) leaderless() bool { return l.Leader != nil && *l.Leader == "" }

func describeProblem(p remote.Problem) string {
	parts := slices.DeleteFunc([]string{p.Message, p.Subject, p.Detail}, func(part string) bool { return part == "" })
	return terminal.Line(strings.Join(parts, ": "))
}

func (r row) status() string {
	switch {
	case r.Reason == "":
		return terminal.Word(r.Status)
	case r.Proven:
		return fmt.Sprintf("%s (%s, proven)", terminal.Word(r.Status), terminal.Word(r.Reason))
	}
	return fmt.Sprintf("%s (%s)", terminal.Word(r.Status), terminal.Word(r.Reason))
}

// roles returns the member's part in the election, and then its own role unless that is the usual one.
func (r row) roles() string {
	var roles []string
	switch {
	case r.Idle:
		roles = append(roles, r.Role+" (runs no work)")
	case r.Role != "":
		roles = append(roles, r.Role)
	}
	if r.ConfiguredRole != "" && r.ConfiguredRole != "full" {
		roles = append(roles, terminal.Word(r.ConfiguredRole))
	}
	return strings.Join(roles, ", ")
}

func (r row) age(now time.Time) string {
	if r.Since.IsZero() {
		return ""
	}
	return max(now.Sub(r.Since), 0).Truncate(time.Second).String()
}

// tags returns the member's tags, or the metadata of a detector that has none.
func (r row) tags() string {
	if r.Tags == nil {
		return terminal.Word(r.Meta)
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(r.Tags)) {
		pairs = append(pairs, terminal.Word(key)+"="+terminal.Word(r.Tags[key]))
	}
	return strings.Join(pairs, " ")
}
