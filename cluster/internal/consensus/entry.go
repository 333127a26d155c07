package consensus

import (
	"cmp"
	"time"

	"github.com/vigil-fd/vigil/cluster/internal/quorum"
)

// Term names one campaign, and the leadership that it may win. Candidate is the candidate's epoch.
// It orders terms of the same number, so two candidates never split the votes of one term.
type Term struct{ Number, Candidate uint64 }

// Compare orders terms.
func (t Term) Compare(other Term) int {
	return cmp.Or(cmp.Compare(t.Number, other.Number), cmp.Compare(t.Candidate, other.Candidate))
}

// After reports whether t is the later term.
func (t Term) After(other Term) bool { return t.Compare(other) > 0 }

// EntryID is an entry's term and index. Unlike Raft's, the index starts again in each term.
type EntryID struct {
	Term  Term
	Index uint64
}

// Compare orders the entries of a group, as Raft decides which log is more up to date.
func (id EntryID) Compare(other EntryID) int {
	return cmp.Or(id.Term.Compare(other.Term), cmp.Compare(id.Index, other.Index))
}

// Entry is what a leader has last proposed, or what a group was bootstrapped with.
type Entry struct {
	ID     EntryID
	Leader quorum.Instance // with StatusNone, the one that stepped down, if any
	Config quorum.Config
	Announcement
}

// Announcement is what a leader tells its followers in an entry. No rule of safety depends on it.
type Announcement struct {
	Status Status
	Lease  time.Duration // how long the leader goes on while a quorum check is unanswered
}

// Status says what an entry's leader is doing.
type Status uint8

// The statuses. Their values are those on the wire.
const (
	StatusNone        Status = iota // there is no leader: the group is new, or its leader has stepped down
	StatusUnconfirmed               // the leader cannot show a quorum, and does not act until it can
	StatusActive                    // the leader leads
)
