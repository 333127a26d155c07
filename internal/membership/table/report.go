package table

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Reason says what a report claims about an instance. Of two reports with the same
// version, the one with the later reason in this list wins.
type Reason uint8

const (
	// Silent says that a link to the instance has timed out.
	Silent Reason = iota
	// Paused says that the instance is silent, and that its kernel vouches for it.
	Paused
	// Exited says that its kernel has reported its exit.
	Exited
	// Left says that it announced its leave. That cannot be refuted.
	Left
)

const (
	// versionMargin is how far a report's version lies above the highest that its author knows.
	// A member may have raised its version a few times just before it crashed, and those
	// records, which are still on their way, must not pass for a refutation.
	versionMargin = 16
	// proofMargin takes its place for a proof. No record that the member made before it heard of the
	// proof can be that far ahead, so the proof is also a challenge that only a live member can answer.
	proofMargin = 1 << 24
	// irrefutable is the version of a leave, and of no other report.
	irrefutable = math.MaxUint32

	// MaxWitnesses is how many neighbours' reports of an exit a report keeps. Two tell an
	// exit from a firewall that rejects one link.
	MaxWitnesses = 2
	// maxGrace bounds the Grace that is read, so that it cannot overflow a deadline.
	maxGrace = 365 * 24 * time.Hour
)

// Report is a claim that one instance of a member has stopped: SWIM's suspicion, or the
// memory of a leave. Reports flood the cluster, so they overrule a table that is out of
// date however long the link in front of it takes to time out. The member refutes a
// report by publishing a record with a higher version.
type Report struct {
	Epoch   uint64
	Version uint32 // the report covers the instance's records up to this version
	Reason  Reason
	// Witnesses name, with Exited, the neighbours that saw the exit.
	Witnesses []uint32
	// Proven says, with Exited, that a witness has had proof of the exit. Such a report is confirmed at once.
	Proven bool
	// Grace is, with Paused, how much longer the member may stay paused.
	Grace time.Duration
	// Confirmed says that the node holding the report has stopped waiting for a refutation, and
	// ignores the records that it covers. Each node confirms for itself.
	Confirmed bool

	// Firsthand says that this node's own link failed, with a timeout that had not been raised.
	// A false one raises that timeout, so such reports are wrong only finitely often. It is not sent.
	Firsthand bool

	// Since is when this node began to wait for a refutation. It is not sent.
	Since mono.Time
	// A report may merge several suspicions, and the wait runs from the first, whose version was
	// sinceVersion. If only that one is refuted, the wait runs from the last, which came at raisedAt.
	sinceVersion uint32
	raisedAt     mono.Time

	proofNumber uint64 // with Proven, its place among the proofs that this node has taken, from 1
}

// covers reports whether a record is one that the report speaks against.
func (n *Report) covers(record *Record) bool {
	if record == nil || record.Left || record.Epoch != n.Epoch || record.Version > n.Version {
		return false
	}
	// A member that cannot hear of a report cannot refute it, and would stay suspected for good.
	return record.Refutes || n.Reason == Left || n.Proven
}

// merge adds what another report about the same instance says, and reports whether that was new.
func (n *Report) merge(now mono.Time, other Report) (changed bool) {
	if n.Reason == Left {
		return false
	}
	n.Firsthand = n.Firsthand || other.Firsthand
	newer := other.Version > n.Version
	supersedes := newer || (other.Version == n.Version && other.Reason > n.Reason)
	// The links that have no evidence time out after an exit, which adds nothing to it.
	onlyFollowsExit := n.Reason == Exited && other.Reason == Silent
	switch {
	case other.Reason == Left:
		n.Reason, n.Proven = Left, false
		changed = true
	case n.Proven:
	case other.Proven: // whatever its version, since the instance is gone for good
		n.Reason, n.Proven, n.Grace = Exited, true, 0
		changed = true
	case supersedes && !onlyFollowsExit:
		if n.Reason == Paused || other.Reason == Paused { // a different thing is now awaited
			n.Since, n.sinceVersion = now, other.Version
		}
		n.Reason, n.Grace = other.Reason, other.Grace
		changed = true
	}
	if newer {
		// The wait goes on. If each suspicion restarted it, links that time out one
		// after another would put the verdict off.
		n.Version, n.raisedAt = other.Version, now
		changed = true
	}
	if n.Reason != Exited {
		n.Witnesses = nil
		return changed
	}
	for _, witness := range other.Witnesses {
		if len(n.Witnesses) < MaxWitnesses && !slices.Contains(n.Witnesses, witness) {
			n.Witnesses = append(n.Witnesses, witness)
			changed = true
		}
	}
	return changed
}

// addsNothingTo reports whether a node that holds other would learn nothing from n.
func (n *Report) addsNothingTo(other Report) bool {
	sameClaim := n.Epoch == other.Epoch && n.Version == other.Version && n.Reason == other.Reason && n.Proven == other.Proven
	return sameClaim && len(n.Witnesses) <= len(other.Witnesses)
}

// seeVersion takes a record of the instance, and reports whether it refutes the report.
func (n *Report) seeVersion(version uint32) (refuted bool) {
	if version > n.Version {
		return true
	}
	if version > n.sinceVersion {
		// It refutes an earlier suspicion that was merged into this one. The member was
		// alive after that, so the latest suspicion gets a wait of its own.
		n.Since, n.sinceVersion = n.raisedAt, n.Version
		n.Witnesses = nil
	}
	return false
}

// A report's first byte has its reason in the low bits, and these flags.
const (
	reportReasonMask = 0x0f
	reportConfirmed  = 0x10
	reportProven     = 0x20

	witnessSize = 4
)

// append writes all but the member's ID. What depends on the reason comes last, behind its
// length, so that a reader can skip that of a reason which a later release adds.
func (n *Report) append(b []byte) []byte {
	first := byte(n.Reason)
	if n.Confirmed {
		first |= reportConfirmed
	}
	if n.Proven {
		first |= reportProven
	}
	b = append(b, first)
	b = binary.BigEndian.AppendUint64(b, n.Epoch)
	b = binary.AppendUvarint(b, uint64(n.Version))

	detail := make([]byte, 0, binary.MaxVarintLen64)
	if n.Reason == Paused {
		detail = binary.AppendUvarint(detail, uint64(n.Grace/time.Millisecond))
	}
	for _, witness := range n.Witnesses {
		detail = binary.BigEndian.AppendUint32(detail, witness)
	}
	b = binary.AppendUvarint(b, uint64(len(detail)))
	return append(b, detail...)
}

func readReport(r *wire.Reader) Report {
	first := r.Byte()
	n := Report{
		Reason:    Reason(first & reportReasonMask),
		Confirmed: first&reportConfirmed != 0,
		Epoch:     r.Fixed(8),
		Version:   uint32(r.Uvarint(math.MaxUint32)),
	}
	detail := wire.NewReader(r.Text(r.Len()))
	switch n.Reason {
	case Silent, Left:
	case Paused:
		n.Grace = time.Duration(detail.Uvarint(uint64(maxGrace/time.Millisecond))) * time.Millisecond
	case Exited:
		n.Proven = first&reportProven != 0
		for range min(detail.Len()/witnessSize, MaxWitnesses) {
			n.Witnesses = append(n.Witnesses, uint32(detail.Fixed(witnessSize)))
		}
	default:
		n.Reason = Silent
	}
	versionFits := (n.Version == irrefutable) == (n.Reason == Left)
	if n.Epoch == 0 || !versionFits || !detail.OK() {
		r.Fail()
	}
	return n
}
