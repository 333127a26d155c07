package machine

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/lease/internal/balance"
	"github.com/vigil-fd/vigil/lease/internal/record"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// name is a name that is asked for, or whose record or work has yet to be wound up.
type name struct {
	text   string
	shards int // 0 once the ask is withdrawn
	state  *safety.Name

	runs      map[int]*run
	backOffs  map[int]backOff
	leftovers map[int]mono.Time // from when this process may hold a shard though it is unfit

	stale   bool          // the record must be read
	turn    uint64        // the value of reads.turns when the record was last read alone
	draft   *record.Table // what the record should be, if that is not what it is
	expects bool          // another caller is about to give up a shard for this one

	conflicts   int  // writes in a row that another's came before
	unannounced bool // a write may have been applied, and the others have not been told
}

// reconcileAll brings the work into line with the records, and drafts the writes
// that bring the records into line with what this process wants.
func (m *Machine) reconcileAll() {
	if !m.needsSession() {
		m.ledger.Abandon()
	}
	m.updateDoubts()
	m.names = slices.DeleteFunc(m.names, func(n *name) bool {
		m.reconcile(n)
		finished := n.shards == 0 && len(n.runs) == 0 && n.draft == nil && m.ledger.Forget(n.state)
		if finished {
			m.resolve(problem.LeaseRecordDamaged, record.NameKey(n.text))
			m.resolve(problem.LeaseLaterFormat, record.NameKey(n.text))
		}
		return finished
	})
	m.updateWatch()
}

func (m *Machine) reconcile(n *name) {
	n.draft, n.expects = nil, false
	m.reportOn(n)
	draft, readable := n.state.Draft()
	if !readable {
		return
	}
	if n.unannounced && !n.state.Unsettled() {
		n.unannounced = false
		m.announce()
	}

	draft.Strike(m.ledger.Gone)
	m.enrol(n, &draft)
	if self, enrolled := draft.Caller(m.ledger.Session()); enrolled {
		m.serve(n, &draft, self)
	}
	planner := balance.Planner{
		Self:     m.ledger.Session(),
		Doubted:  m.isDoubted,
		CanStart: func(shard int) bool { return m.canStart(n, shard) },
	}
	surplus := planner.Plan(&draft)
	n.expects = surplus < 0
	if surplus > 0 {
		m.shed(n, surplus)
	}

	// A write that is still on its way could make this process a holder behind its back.
	mustSettle := n.state.Unsettled() && m.ledger.Session() != ""
	if mustSettle || !draft.Equal(n.state.Table()) {
		n.draft = &draft
	} else {
		n.conflicts = 0
	}
}

// enrol adds, updates or removes this process's entry among the callers.
func (m *Machine) enrol(n *name, draft *record.Table) {
	self := record.Caller{
		Session: m.ledger.Session(), Instance: m.Self,
		Busy: m.isBusy(n), Unhealthy: m.unhealthy, Leaving: n.shards == 0,
	}
	if n.shards != len(draft.Grants) && !n.has(working, draining) {
		draft.Strike(func(c record.Caller) bool { return c.Session == self.Session })
		if len(draft.Callers) == 0 && n.shards > 0 {
			draft.Grants = make([]record.Grant, n.shards)
		}
	}
	_, enrolled := draft.Find(self.Session)
	asks := n.shards > 0 && self.Session != ""
	differs := asks && n.shards != len(draft.Grants)
	full := asks && !differs && !enrolled && !draft.HasRoomFor(self)
	if enrolled || (asks && !differs && !full) {
		draft.Put(self)
	}
	m.report(differs, problem.LeaseShardsDiffer, n.text, fmt.Sprintf("%d here, and %d there", n.shards, len(draft.Grants)))
	m.report(full, problem.LeaseTooManyCallers, n.text, fmt.Sprintf("it has %d", len(draft.Callers)))
}

// serve starts the work of each shard that this process has been granted, and frees those that it cannot start.
func (m *Machine) serve(n *name, draft *record.Table, self record.Caller) {
	unfit := self.Unhealthy && balance.HealthCounts(*draft)
	m.findLeftovers(n, *draft, unfit)
	// When something that all callers use fails, they all turn unhealthy, and none should stop.
	// This process's copy of the record may be too old to show that. So it drains only after it
	// has written its own ill health there, which succeeds only on an up-to-date copy.
	if stored, _ := n.state.Table().Caller(self.Session); unfit && stored.Unhealthy {
		for _, shard := range n.shardsIn(working, draining) {
			if !m.isLeftover(n, shard) {
				m.drain(n, shard, min(m.Drain, m.unhealthyDrain))
			}
		}
	}
	for shard, g := range draft.Grants {
		if g.Session == "" && m.isLeftover(n, shard) && m.canStart(n, shard) {
			draft.Grants[shard] = record.Grant{Session: self.Session}
		}
		if r := n.runs[shard]; g.Session != self.Session || (r != nil && r.phase <= draining) {
			continue
		}
		wanted := !self.Leaving && (!unfit || m.isLeftover(n, shard)) && m.canStart(n, shard)
		if !wanted || !m.begin(n, shard) {
			draft.Grants[shard] = record.Grant{}
		}
	}
}

// shed drains shards until surplus are draining. It takes the latest first, which have the least to lose.
func (m *Machine) shed(n *name, surplus int) {
	surplus -= len(n.shardsIn(draining, draining))
	shards := n.shardsIn(working, working)
	slices.SortFunc(shards, func(a, b int) int { return cmp.Or(cmp.Compare(n.runs[b].token, n.runs[a].token), b-a) })
	for _, shard := range shards[:min(max(surplus, 0), len(shards))] {
		m.drain(n, shard, m.Drain)
	}
}

// reportOn raises the problems of a record that cannot be read, and of work that does not return.
func (m *Machine) reportOn(n *name) {
	key, err := record.NameKey(n.text), n.state.Err()
	later := errors.Is(err, record.ErrLaterFormat)
	isNew := m.report(later, problem.LeaseLaterFormat, key, fmt.Sprint(err))
	isNew = m.report(err != nil && !later, problem.LeaseRecordDamaged, key, fmt.Sprint(err)) || isNew
	if isNew {
		m.announce() // so that every holder stops, before somebody deletes the record
	}
	if n.has(stuck, stuck) {
		m.raise(problem.LeaseWorkStuck, n.text, "shards "+record.FormatShards(n.shardsIn(stuck, stuck)))
	} else {
		m.resolve(problem.LeaseWorkStuck, n.text)
	}
}

// writeDue and writeCall are the chore that writes the drafts.
func (m *Machine) writeDue() mono.Time {
	return m.nowIf(slices.ContainsFunc(m.names, (*name).awaitsWrite))
}

func (n *name) awaitsWrite() bool { return n.draft != nil && !n.stale }

func (m *Machine) writeCall() errand {
	if m.schedule.batch == 0 && m.ledger.Session() != "" {
		m.schedule.batch = len(slices.DeleteFunc(slices.Clone(m.names), func(n *name) bool { return !n.awaitsWrite() }))
	}
	// The name goes to the back, so that a busy one does not starve the rest.
	i := slices.IndexFunc(m.names, (*name).awaitsWrite)
	n := m.names[i]
	m.names = append(slices.Delete(m.names, i, i+1), n)

	call, allowed := m.ledger.Write(m.now, n.state, *n.draft)
	n.draft = nil
	if !allowed {
		return errand{m.ledger.ReadName(n.state), nil} // the draft was made from facts that no longer hold
	}
	return errand{call, func(reply safety.Reply) {
		switch reply.Outcome {
		case safety.Done:
			n.conflicts = 0
			m.announce()
			m.schedule.continueBatch()
		case safety.Conflict:
			n.stale = true
			m.schedule.goNext(read, m.now.Mono.Add(m.afterConflict(n.conflicts)))
			n.conflicts++
		case safety.Failed:
			n.stale, n.unannounced = true, true
		}
	}}
}

// afterConflict returns the wait before a record is read again. The first is nothing, since the
// winner has mostly done what was needed. The rest spread out a crowd that starts or stops together.
func (m *Machine) afterConflict(earlier int) time.Duration {
	if earlier == 0 {
		return 0
	}
	const window = 5 * time.Millisecond // a read and a write, on a quick store
	return time.Duration(m.Random() % uint64(doubled(window, earlier, m.pollEvery)))
}
