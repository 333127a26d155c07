package membership

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// This file takes proofs of exits from the links and the neighbours to the application.
// Package link decides which instance a proof is about, and package table spreads it.

// BelievesProofs implements link.Owner.
func (m *machine[V]) BelievesProofs() bool { return m.tables.BelievesProofs() }

// Proven implements link.Owner.
func (m *machine[V]) Proven(now mono.Time, l *link.Link) {
	m.suspect(now, l, table.Report{Reason: table.Exited, Proven: true, Witnesses: []uint32{uint32(m.port.Epoch)}})
	m.scheduleRebuild(now)
}

// announceProof acts on the report that has just been added, if it is a new proof.
func (m *machine[V]) announceProof(now mono.Time, slot table.Slot, epoch uint64) {
	report := m.tables.Report(slot, epoch)
	if report == nil || !report.ProvenAfter(m.proofsAnnounced) {
		return
	}
	m.proofsAnnounced = m.tables.Proofs()
	m.verdicts.exitProven(now, slot, epoch)
	if m.extension != nil {
		m.extension.ExitProven(now, m.tables.ID(slot), epoch)
	}
}

// exitProven gives the verdict at once: no news can contradict a proof, so there is nothing to wait for.
func (v *verdicts[V]) exitProven(now mono.Time, slot table.Slot, epoch uint64) {
	c := v.lookUp(slot)
	switch {
	case slot == table.Self:
	case c.was.Epoch != epoch:
		v.port.ProveReplaced(c.was.ID, epoch)
	case c.was.Status == vigil.Trusted:
		v.markGone(now, c, vigil.Suspected)
	default:
		v.set(now, slot, c.was, c.was)
	}
}

func (v *verdicts[V]) isProven(slot table.Slot, epoch uint64) bool {
	report := v.tables.Report(slot, epoch)
	return report != nil && report.Proven
}

// ProofRefuted withdraws the proof at once. The member is trusted again when the table has a route to it.
func (b batchListener[V]) ProofRefuted(slot table.Slot) {
	m := b.machine
	id := m.tables.ID(slot)
	m.port.Raise(problem.FalseProof, "", string(id))
	if shown := m.port.Member(id); shown.Proven {
		m.verdicts.set(b.now, slot, shown, shown)
	}
}
