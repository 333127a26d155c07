package membership

import (
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides when WaitJoined returns. To trust some other node is not enough: when many start
// together and are among each other's seeds, that node may be a newcomer that knows nobody either.

// join is a node's way into the cluster.
type join struct {
	// inTouch says that this node has trusted another, or has found that it has nobody to join.
	inTouch bool
	// giveUpAt is a Timeout after that, while the View may still lack members; otherwise Never.
	// It ends the wait for a seed that is down.
	giveUpAt mono.Time

	whole bool
	done  chan struct{} // closed once whole is true, and the View shows it
}

// gotInTouch starts the wait for the rest of the cluster.
func (m *machine[V]) gotInTouch(now mono.Time) {
	if !m.join.inTouch {
		m.join.inTouch, m.join.giveUpAt = true, now.Add(m.port.Timeout)
	}
}

// reviewJoin is called whenever the View or what is known of the seeds may have changed.
func (m *machine[V]) reviewJoin(now mono.Time) {
	if m.join.whole {
		return
	}
	if !m.join.inTouch && m.hasNobodyToJoin() {
		m.gotInTouch(now)
	}
	progress := m.progress(now)
	if m.overlay != nil && progress != m.tables.Progress() {
		m.tables.SetProgress(progress)
		if len(m.neighbours) > 0 {
			m.scheduleFlush(now)
		}
	}
	if progress == table.Whole {
		m.join.whole, m.join.giveUpAt = true, mono.Never
		m.port.AfterPublish(func() { close(m.join.done) })
	}
}

func (m *machine[V]) progress(now mono.Time) table.Progress {
	switch {
	case !m.join.inTouch:
		return table.Searching
	case m.overlay == nil, now >= m.join.giveUpAt:
		return table.Whole
	case m.tables.NeedsRebuild():
		return m.tables.Progress() // the View is behind the neighbours' tables
	case m.tables.AnyNeighbourIs(table.Whole):
		return table.Whole
	case !m.overlay.TrustsAllSeeds():
		return table.Searching
	case m.tables.AnyNeighbourIs(table.Searching):
		return table.Waiting
	}
	return table.Whole // nobody knows of an older cluster, so these nodes are the first
}
