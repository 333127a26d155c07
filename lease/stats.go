package lease

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/lease/internal/machine"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Stats is a copy of a Manager's state, and of its counters, which only grow. Fields may be added.
type Stats struct {
	Holdings []Holding       // one for each name that is asked for, in the order of the names
	Problems []vigil.Problem // what is wrong now

	Calls    uint64 // to the store
	Failures uint64 // calls that failed or timed out; a conflict is no failure
	Terms    uint64 // that have begun in this process
}

// Holding is a process's part in one name.
type Holding struct {
	Name    string
	Shards  int   // 1 for Hold
	Held    []int // the shards whose terms run here, in order
	Callers int   // in the whole fleet, when this process last looked
}

// Stats returns what the Manager holds, and what is wrong. Package observe shows it.
func (m *Manager) Stats() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	stats := m.counters
	problems := slices.Clone(m.machine.Problems())
	for _, name := range slices.Sorted(maps.Keys(m.jobs)) {
		jobs := m.jobs[name]
		held, callers := m.machine.Holding(name)
		stats.Holdings = append(stats.Holdings, Holding{name, jobs[0].shards, held, callers})
		if i := slices.IndexFunc(jobs, func(j *job) bool { return j.shards != jobs[0].shards }); i >= 0 {
			detail := fmt.Sprintf("%d and %d, in two calls in this process", jobs[0].shards, jobs[i].shards)
			problems = append(problems, machine.Problem{Kind: problem.LeaseShardsDiffer, Subject: name, Detail: detail, Since: jobs[i].since})
		}
	}
	for _, p := range problems {
		stats.Problems = append(stats.Problems, vigil.Problem{
			Kind: p.Kind.Name, Subject: p.Subject, Message: p.Kind.Message, Detail: p.Detail, Remedy: p.Kind.Remedy, Since: p.Since,
		})
	}
	return stats
}

// verbMessages has none for Finish, which would take a line for each shard of a hand-over.
var verbMessages = map[machine.Verb]string{
	machine.Begin: "began to hold a lease",
	machine.Drain: "handing a lease over",
	machine.End:   "a term has ended before its work was handed over",
}

// log writes what a step has done, with one line for all the shards of a name.
func (m *Manager) log(out machine.Output) {
	logger := m.opts.Logger
	if out.Lapsed {
		logger.Warn("the lease session was not renewed in time, so all its terms have ended", "ttl", m.opts.TTL)
	}
	for actions := out.Actions; len(actions) > 0; {
		first := actions[0]
		var shards []int
		for len(actions) > 0 && actions[0].Verb == first.Verb && actions[0].Name == first.Name {
			shards, actions = append(shards, actions[0].Index), actions[1:]
		}
		if message, ok := verbMessages[first.Verb]; ok {
			slices.Sort(shards)
			logger.Info(message, "name", first.Name, "shards", record.FormatShards(shards))
		}
	}
	for _, p := range out.Raised {
		level := slog.LevelWarn
		if p.Kind.Severe {
			level = slog.LevelError
		}
		logger.Log(context.Background(), level, p.Kind.Message, p.Kind.Subject, p.Subject, "detail", p.Detail, "remedy", p.Kind.Remedy, "problem", p.Kind.Name)
	}
	for _, p := range out.Resolved {
		logger.Info("a problem is resolved", p.Kind.Subject, p.Subject, "problem", p.Kind.Name)
	}
}
