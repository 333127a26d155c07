// Package safety has the rules that make a lease exclusive. It decides what one Manager
// may do, and never when: any order of its methods is safe, which a test checks exhaustively.
//
// A term runs under a session and a grant. It is exclusive because of four rules:
//
//  1. A term is valid only for most of a TTL after its session's last successful
//     renewal was sent. A session that has lapsed is never resumed.
//  2. Another process deletes a session only by the version that it has seen for a
//     whole TTL, so no renewal can have succeeded meanwhile.
//  3. A grant is replaced only by its holder, after the term has ended, or when the
//     holder is gone: its session has been deleted, or its exit is proven.
//  4. A holder uses a grant once, and never after it has tried to replace it.
//
// The caller makes one [Call] at a time, and passes its outcome to [Ledger.Apply]
// before it makes the next. A call that it gives up on has the outcome [Failed].
package safety

import (
	"strings"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Now is the time by two measures. A process waits for others by the one that can
// only be slow, and trusts its own session only while both allow it.
type Now struct {
	Mono  mono.Time // never runs fast, whatever steps the clock takes; may leave out a pause
	Clock time.Time // what the clock reads; leaves out no pause
}

// Op is a method of a store.
type Op uint8

// The methods of a store.
const (
	Get Op = iota
	List
	Swap
)

// Record is a key with its value, as in package lease.
type Record struct {
	Key, Version string
	Value        []byte
}

// Call is a call to the store. The Key of a List is its prefix.
type Call struct {
	Op Op
	Record
}

// Outcome is how a call ended.
type Outcome uint8

// The outcomes.
const (
	Done     Outcome = iota
	Conflict         // a Swap named the wrong version
	Failed           // unknown: a Swap may have been applied, or may be later
)

// Reply is the store's answer to a Call.
type Reply struct {
	Outcome Outcome
	Version string   // that a Swap gave
	Records []Record // that a Get or a List found
}

// find returns the record of key. If the reply has none, its Version is empty.
func (r Reply) find(key string) Record {
	for _, found := range r.Records {
		if found.Key == key {
			return found
		}
	}
	return Record{Key: key}
}

// Ledger is what one Manager knows of the store, and which terms it has under way.
type Ledger struct {
	self record.Instance
	ttl  time.Duration

	own    session
	others others
	names  map[string]*Name // by key

	findings Findings
}

// Findings are what a Ledger has found since it was last asked. The terms that
// are deposed must be made invalid before the next Call is made.
type Findings struct {
	Deposed []Shard
	Gone    bool     // a caller's session has been deleted
	Lapsed  bool     // the session was not renewed in time
	Lost    []string // the keys of records that have lost a write, or that somebody has tampered with
}

// Shard is one shard of a name.
type Shard struct {
	Name  string
	Index int
}

// New returns the Ledger of a Manager that has no session yet.
func New(self record.Instance, ttl time.Duration) *Ledger {
	return &Ledger{self: self, ttl: ttl, others: newOthers(), names: map[string]*Name{}}
}

// TakeFindings returns the findings, and forgets them.
func (l *Ledger) TakeFindings() Findings {
	found := l.findings
	l.findings = Findings{}
	return found
}

// Apply takes in the reply to a call that one of the Ledger's methods gave.
func (l *Ledger) Apply(now Now, call Call, reply Reply) {
	l.Expire(now) // first, or a late reply would resume a session that has lapsed
	if reply.Outcome == Failed && call.Op != Swap {
		return
	}
	session, isSession := record.SessionOf(call.Key)
	switch {
	case isSession && session == l.own.name:
		l.applyOwn(call, reply)
	case isSession && call.Op == Get:
		l.sight(now, session, reply.find(call.Key).Version)
	case isSession && call.Value == nil:
		l.applyDelete(session, reply)
	case call.Key == record.SessionPrefix:
		l.sightAll(now, reply.Records)
	case strings.HasPrefix(call.Key, record.NamePrefix):
		l.applyNames(call, reply)
	}
	l.Expire(now) // again, since a reply may confirm a write that was sent too long ago
}
