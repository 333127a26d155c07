package table

// A proof is a report with Proven set. It differs from the other reports in three ways. It is
// confirmed at once. Only a record that the member made in answer to it can refute it (see
// proofMargin). And a neighbour needs it even if it no longer lists the instance, since the
// application may be waiting to take over that instance's work.

// Proofs returns how many proofs this node has taken.
func (t *Tables[V]) Proofs() uint64 { return t.proofs }

// ProvenAfter reports whether the report is a proof that came after the given value of [Tables.Proofs].
func (n *Report) ProvenAfter(proofs uint64) bool { return n.Proven && n.proofNumber > proofs }

// BelievesProofs reports whether no proof has turned out false. Once one has, later ones
// count, and are passed on, as plain reports of an exit.
func (t *Tables[V]) BelievesProofs() bool { return !t.doubtsProofs }

// oweStandingProofs plans to send a new neighbour the proofs about members that have not come
// back. It may have been cut off when they spread.
func (n *Neighbour[V]) oweStandingProofs() {
	t := n.tables
	n.proofsSent = t.proofs
	for slot := range t.reported.all() {
		reports := t.reports[slot]
		record, _ := t.own.get(slot)
		if record == nil && reports[len(reports)-1].Proven {
			n.unsent.reports.add(slot)
		}
	}
}
