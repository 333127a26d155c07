package machine

import (
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// news spares a quiet process from reading the records of its names, which grow with the
// fleet and with the shards. Whoever changes a record then rewrites one tiny record,
// and the others poll only that. If it is lost, things are slower and no less safe.
type news struct {
	version  string    // of the news record, as last seen; a read that finds another marks every name stale
	polled   mono.Time // when the last poll was made
	polls    int       // since the names were read regardless of news
	attempts int       // that are left, to announce a change
	outdated bool      // version is known to be old
}

// announce has the others look at their records. Two attempts are enough: if the second also
// conflicts, somebody else has made an announcement after this process's change.
func (m *Machine) announce() { m.news.attempts = 2 }

func (m *Machine) announceDue() mono.Time { return m.nowIf(m.news.attempts > 0) }

func (m *Machine) announceCall() errand {
	if m.news.outdated {
		return m.readNews()
	}
	write := safety.Record{Key: record.NewsKey, Version: m.news.version, Value: record.News(m.Random())}
	return errand{safety.Call{Op: safety.Swap, Record: write}, func(reply safety.Reply) {
		switch reply.Outcome {
		case safety.Done:
			m.news.version, m.news.attempts = reply.Version, 0
		case safety.Conflict:
			m.news.outdated = true
			m.news.attempts--
		case safety.Failed:
		}
	}}
}

func (m *Machine) pollDue() mono.Time {
	switch {
	case m.ledger.Session() == "":
		return mono.Never
	case m.anyDoubt() || slices.ContainsFunc(m.names, func(n *name) bool { return n.expects }):
		return m.news.polled.Add(m.eagerPollEvery)
	default:
		return m.news.polled.Add(m.pollEvery)
	}
}

// pollCall reads the news. Some changes are never announced, such as an edit by hand, so now and
// then it reads the names' records instead. With n callers, each does that on every nth poll,
// which costs the store about one such read in each polling period, however large the fleet is.
func (m *Machine) pollCall() errand {
	m.news.polled = m.now.Mono
	m.news.polls++
	callers := 0
	for _, n := range m.names {
		callers = max(callers, len(n.state.Table().Callers))
	}
	if m.news.polls < callers {
		return m.readNews()
	}
	m.news.polls = 0
	m.markAllStale()
	return m.readCall()
}

func (m *Machine) readNews() errand {
	return errand{safety.Call{Op: safety.Get, Record: safety.Record{Key: record.NewsKey}}, func(reply safety.Reply) {
		if reply.Outcome != safety.Done {
			return
		}
		m.news.outdated = false
		if version := reply.Records[0].Version; version != m.news.version {
			m.news.version = version
			m.markAllStale()
		}
	}}
}
