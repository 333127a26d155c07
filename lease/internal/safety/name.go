package safety

import (
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Name is what a Ledger knows of one name.
//
// Invariant: a shard is running only while table grants it to the open session, with that token.
type Name struct {
	name string

	known   bool // the record has been read
	version string
	table   record.Table // empty if err is set
	err     error        // why the record cannot be read

	sent      record.Table // what the last write holds
	unsettled bool         // a write at version has had no clear outcome, and may yet be applied

	running map[int]int64 // the token of each term that has begun, and has not ended
	spent   map[int]int64 // by shard, the token up to which its grants must not be used
	highest int64         // of all tokens seen, which the store may have lost since
}

// Track returns the state of a name, which the Ledger keeps until Forget.
func (l *Ledger) Track(name string) *Name {
	key := record.NameKey(name)
	if l.names[key] == nil {
		l.names[key] = &Name{name: name, running: map[int]int64{}, spent: map[int]int64{}}
	}
	return l.names[key]
}

// Forget drops a name unless the open session is, or may become, one of its callers.
// It reports whether it did.
func (l *Ledger) Forget(n *Name) bool {
	_, listed := n.table.Find(l.Session())
	if l.Session() != "" && (listed || n.unsettled || n.err != nil) {
		return false
	}
	delete(l.names, record.NameKey(n.name))
	return true
}

// Table returns the table as it was last read or written. The caller must not change it.
func (n *Name) Table() record.Table { return n.table }

// Draft returns a copy of the table to change and to write, if the record has been read and understood.
func (n *Name) Draft() (record.Table, bool) {
	draft := n.table.Clone()
	draft.Token = n.highest
	return draft, n.known && n.err == nil
}

// Err returns why the record could not be understood, when it was last read.
func (n *Name) Err() error { return n.err }

// Unsettled reports whether a write may yet be applied. Only another write rules that out.
func (n *Name) Unsettled() bool { return n.unsettled }

// ReadName returns the call that reads one name's record.
func (l *Ledger) ReadName(n *Name) Call { return Call{Get, Record{Key: record.NameKey(n.name)}} }

// ListNames returns the call that reads the record of every name.
func (l *Ledger) ListNames() Call { return Call{List, Record{Key: record.NamePrefix}} }

// Begin begins a term, if the open session has a grant for the shard that it has not used.
func (l *Ledger) Begin(now Now, n *Name, shard int) (token int64, ok bool) {
	l.Expire(now)
	g := n.table.Grant(shard)
	if g.Session != l.Session() || g.Token <= n.spent[shard] {
		return 0, false
	}
	n.running[shard], n.spent[shard] = g.Token, g.Token
	return g.Token, true
}

// End notes that a shard's term has been made invalid for good.
func (l *Ledger) End(n *Name, shard int) { delete(n.running, shard) }

// Write returns the call that replaces a name's table by draft, unless that would
// break a rule. Each grant that draft changes is given a new token.
func (l *Ledger) Write(now Now, n *Name, draft record.Table) (Call, bool) {
	if !l.mayWrite(n, draft) {
		return Call{}, false
	}
	draft = draft.Clone()
	draft.Token = n.highest
	// The wall clock keeps tokens rising even if the store, and every process, forgets them.
	token := max(n.highest+1, now.Clock.UnixMilli())
	for shard := range max(len(draft.Grants), len(n.table.Grants)) {
		was, will := n.table.Grant(shard), draft.Grant(shard)
		if was == will {
			continue
		}
		if was.Session == l.Session() {
			// Even if this write seems to fail, it may be applied at any time.
			n.spent[shard] = max(n.spent[shard], was.Token)
		}
		if will.Session != "" {
			draft.Grants[shard].Token, draft.Token = token, token
		}
	}
	n.sent = draft
	return Call{Swap, Record{record.NameKey(n.name), n.version, record.EncodeTable(n.name, draft)}}, true
}

func (l *Ledger) mayWrite(n *Name, draft record.Table) bool {
	if !n.known || n.err != nil {
		return false
	}
	for _, c := range draft.Callers {
		// A session that became a caller before its record existed would be taken for gone.
		if _, old := n.table.Find(c.Session); !old && c.Session != l.Session() {
			return false
		}
	}
	for shard := range max(len(draft.Grants), len(n.table.Grants)) {
		was, will := n.table.Grant(shard), draft.Grant(shard)
		if _, isCaller := draft.Find(will.Session); will.Session != "" && !isCaller {
			return false
		}
		if was != will && !l.mayReplace(n, shard) {
			return false
		}
	}
	return true
}

func (l *Ledger) mayReplace(n *Name, shard int) bool {
	holder, held := n.table.Caller(n.table.Grant(shard).Session)
	if held && holder.Session == l.Session() {
		_, running := n.running[shard]
		return !running
	}
	return !held || l.Gone(holder)
}

func (l *Ledger) applyNames(call Call, reply Reply) {
	n := l.names[call.Key]
	switch {
	case call.Op == List:
		for key, n := range l.names {
			l.read(n, reply.find(key))
		}
	case n == nil: // it has been forgotten meanwhile
	case call.Op == Get:
		l.read(n, reply.find(call.Key))
	case reply.Outcome == Done:
		for _, c := range n.table.Callers {
			// Whoever strikes a caller also deletes its session, so that one process does and not all.
			if _, stays := n.sent.Find(c.Session); !stays && l.Gone(c) {
				l.others.discard(c.Session, "")
			}
		}
		l.adopt(n, reply.Version, n.sent, nil)
	case reply.Outcome == Failed:
		n.unsettled = true
	}
}

func (l *Ledger) read(n *Name, r Record) {
	if n.known && r.Version == n.version && n.err == nil {
		return
	}
	var table record.Table
	var err error
	if r.Version != "" {
		table, err = record.DecodeTable(n.name, r.Value)
	}
	l.adopt(n, r.Version, table, err)
}

// adopt takes in a new version of a name's record. Normally that version still has the grant of
// every term that runs here, and its token has not fallen. Otherwise the store has lost a write,
// or the record is damaged. adopt then deposes each term whose grant is missing, and, if the token
// has fallen, marks the grants up to the highest token seen as spent, so that none is used again.
func (l *Ledger) adopt(n *Name, version string, table record.Table, err error) {
	n.known, n.version, n.table, n.err, n.unsettled = true, version, table, err, false
	robbed := l.depose(n, func(shard int, token int64) bool {
		return table.Grant(shard) != record.Grant{Session: l.Session(), Token: token}
	})
	wentBack := table.Token < n.highest
	if wentBack {
		for shard := range table.Grants {
			n.spent[shard] = n.highest
		}
	}
	if err == nil && (robbed || wentBack) {
		l.findings.Lost = append(l.findings.Lost, record.NameKey(n.name))
	}
	n.highest = max(n.highest, table.Token)
}

// depose ends the running terms that match, and reports whether there were any.
func (l *Ledger) depose(n *Name, match func(shard int, token int64) bool) bool {
	before := len(n.running)
	for shard, token := range n.running {
		if match(shard, token) {
			delete(n.running, shard)
			l.findings.Deposed = append(l.findings.Deposed, Shard{n.name, shard})
		}
	}
	return len(n.running) < before
}
