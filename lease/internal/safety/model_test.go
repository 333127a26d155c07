package safety

import (
	"encoding/binary"
	"flag"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

var (
	extra     = flag.Int("model.extra", 0, "allow this many more writes of each kind in the exhaustive check")
	symmetric = flag.Bool("model.symmetric", false, "let either process of the exhaustive check expire")
)

// The model is two Ledgers, one shard and a store. Either process may call any method at any
// time, with any draft. Time passes in ticks of half a TTL.
//
// Only b watches sessions and deletes them, and its own does not expire, unless -model.symmetric is
// given. With the roles both ways there are many times as many states.
//
// A write of one's own session is sent, served and answered in three steps, since the time at
// which it is sent counts. Other calls take one step: a slow one is as good as one that is made
// later, or whose reply is used later. Any write may also be given up on, before or after it is served.
const (
	modelTTL  = time.Second
	modelName = "job"
)

// budget bounds the steps that could otherwise go on for ever. Reads are not bounded.
type budget struct {
	sessions int // writes that open or renew a session
	writes   int // of the name's record
	ticks    int
	losses   int // writes whose caller gives up, before or after they are applied
	kills    int // each with a proof
}

// world is one state. Steps copy it, and copy whatever part they change.
type world struct {
	left      budget
	now       mono.Time
	store     map[string]Record
	late      []Call // writes whose callers have given up
	processes [2]process
	lastToken int64

	history *history
}

type history struct {
	step    string
	earlier *history
}

func (h *history) String() string {
	if h == nil {
		return ""
	}
	return h.earlier.String() + "\n" + h.step
}

type process struct {
	ledger *Ledger
	dead   bool
	opened uint64 // sessions, which gives each its name
	call   *Call
	reply  *Reply

	// The term as the application has it, with a deadline that the driver moves on.
	inTerm bool
	until  time.Time
}

func (w *world) clock() Now { return Now{w.now, time.Unix(0, int64(w.now))} }

func (w *world) valid(i int) bool {
	p := w.processes[i]
	return p.inTerm && !p.dead && w.clock().Clock.Before(p.until)
}

func instance(i int) record.Instance { return record.Instance{ID: vigil.ID(rune('a' + i)), Epoch: 1} }

// explorer visits every state once, nearest first, so that a counterexample is short.
type explorer struct {
	*testing.T
	seed      maphash.Seed
	seen      map[uint64]struct{}
	queue     []*world
	takeovers int // terms that began after an earlier one
}

func (e *explorer) add(w *world) {
	if w.valid(0) && w.valid(1) {
		e.Fatalf("two terms are valid at once:%s", w.history)
	}
	key := maphash.Bytes(e.seed, w.fingerprint())
	if _, seen := e.seen[key]; !seen {
		e.seen[key] = struct{}{}
		e.queue = append(e.queue, w)
	}
}

func (w *world) then(step string) *world {
	next := *w
	next.history = &history{step, w.history}
	return &next
}

// act has process i use its ledger, and then does what the driver would. It drops the step if use returns false.
func (e *explorer) act(w *world, i int, step string, use func(*world, *process, *Ledger, *Name) bool) {
	if next := w.after(i, step, use); next != nil {
		e.add(next)
	}
}

func (w *world) after(i int, step string, use func(*world, *process, *Ledger, *Name) bool) *world {
	w = w.then(string(instance(i).ID) + " " + step)
	p := &w.processes[i]
	p.ledger = p.ledger.clone()
	if !use(w, p, p.ledger, p.ledger.job()) {
		return nil
	}
	found := p.ledger.TakeFindings()
	if len(found.Deposed) > 0 {
		p.inTerm = false
	}
	if p.ledger.Session() != "" {
		p.until = p.ledger.ValidUntil()
	}
	return w
}

func (e *explorer) expand(w *world) {
	if w.left.ticks > 0 {
		next := w.then("half a TTL passes")
		next.left.ticks--
		next.now = next.now.Add(modelTTL / 2)
		e.add(next)
	}
	for j, call := range w.late {
		next := w.then("a late write arrives: " + call.Key)
		next.late = slices.Delete(slices.Clone(w.late), j, j+1)
		next.serve(call)
		e.add(next)
	}
	for i, p := range w.processes {
		if p.call != nil && p.reply == nil {
			next := w.then("the store serves " + string(instance(i).ID))
			next.processes[i].reply = next.serve(*p.call)
			e.add(next)
		}
		if p.dead {
			continue
		}
		e.expandLocal(w, i)
		if p.call == nil {
			e.expandCalls(w, i)
		} else {
			e.expandReplies(w, i)
		}
	}
}

func (e *explorer) expandLocal(w *world, i int) {
	if w.processes[i].inTerm {
		e.act(w, i, "ends its term", func(_ *world, p *process, l *Ledger, n *Name) bool {
			p.inTerm = false
			l.End(n, 0)
			return true
		})
	} else if w.processes[i].ledger.job().table.Grant(0).Session != "" {
		e.act(w, i, "begins a term", func(w *world, p *process, l *Ledger, n *Name) bool {
			token, ok := l.Begin(w.clock(), n, 0)
			if !ok {
				return false
			}
			if token <= w.lastToken {
				e.Fatalf("token %d comes after %d:%s", token, w.lastToken, w.history)
			}
			if w.lastToken > 0 {
				e.takeovers++
			}
			p.inTerm, w.lastToken = true, token
			return true
		})
	}
	if w.left.kills > 0 {
		e.act(w, i, "has a proof that the other was killed", func(w *world, _ *process, l *Ledger, _ *Name) bool {
			w.left.kills--
			w.processes[1-i].dead = true
			l.Prove(instance(1 - i))
			return true
		})
	}
}

func (e *explorer) expandCalls(w *world, i int) {
	known := w.processes[i].ledger
	needless := known.ttl > modelTTL && known.Session() != ""
	if (w.left.sessions > 0 && !needless) || known.Unsure() {
		e.act(w, i, "keeps its session", func(w *world, p *process, l *Ledger, _ *Name) bool {
			c := l.KeepSession(w.clock(), uint64(i)<<8|p.opened)
			if c.Op == Get {
				return w.exchange(l, c)
			}
			if c.Version == "" {
				p.opened++
			}
			w.left.sessions--
			p.call = &c
			return true
		})
	}
	if n := known.job(); !n.known || n.version != w.store[jobKey].Version {
		e.act(w, i, "reads the name", func(w *world, _ *process, l *Ledger, n *Name) bool { return w.exchange(l, l.ReadName(n)) })
	}
	if i == 1 || *symmetric {
		e.expandWatch(w, i)
	}
	if w.left.writes == 0 {
		return
	}
	for _, draft := range drafts(known) {
		var c Call
		next := w.after(i, fmt.Sprint("writes ", draft.Grants), func(w *world, _ *process, l *Ledger, n *Name) (ok bool) {
			w.left.writes--
			c, ok = l.Write(w.clock(), n, draft)
			return ok
		})
		if next != nil {
			e.send(next, i, c)
		}
	}
}

func (e *explorer) expandWatch(w *world, i int) {
	e.act(w, i, "lists the sessions", func(w *world, _ *process, l *Ledger, _ *Name) bool { return w.exchange(l, l.ListSessions()) })
	known := w.processes[i].ledger
	for s := range known.others.sightings {
		if c, ok := known.Delete(s); ok {
			e.send(w.then(string(instance(i).ID)+" deletes "+string(s)), i, c)
		}
	}
}

func (w *world) exchange(l *Ledger, c Call) bool {
	l.Apply(w.clock(), c, *w.serve(c))
	return true
}

// send takes a write through each of its outcomes.
func (e *explorer) send(w *world, i int, c Call) {
	e.act(w, i, "gets the reply", func(w *world, _ *process, l *Ledger, _ *Name) bool { return w.exchange(l, c) })
	if w.left.losses > 0 {
		e.act(w, i, "gives up on it", func(w *world, _ *process, l *Ledger, _ *Name) bool {
			w.left.losses--
			w.late = append(slices.Clip(w.late), c)
			l.Apply(w.clock(), c, Reply{Outcome: Failed})
			return true
		})
	}
}

// drafts returns tables that add this process to the callers, as soon as it has a name for its session,
// and give the shard to any caller or none. It is for the ledger to refuse those that are unsafe.
func drafts(l *Ledger) []record.Table {
	base, _ := l.job().Draft()
	base.Grants = []record.Grant{base.Grant(0)}
	if l.own.name != "" {
		base.Put(record.Caller{Session: l.own.name, Instance: l.self})
	}
	all := []record.Table{base, {Callers: base.Callers, Grants: []record.Grant{{}}}}
	if base.Grant(0).Session == "" {
		all = all[:1]
	}
	for _, c := range base.Callers {
		all = append(all, record.Table{Callers: base.Callers, Grants: []record.Grant{{Session: c.Session}}})
	}
	if holder := base.Grant(0).Session; holder != "" {
		others := slices.DeleteFunc(slices.Clone(base.Callers), func(c record.Caller) bool { return c.Session == holder })
		all = append(all, record.Table{Callers: others, Grants: base.Grants})
	}
	return all
}

func (e *explorer) expandReplies(w *world, i int) {
	deliver := func(w *world, p *process, reply Reply) bool {
		p.ledger.Apply(w.clock(), *p.call, reply)
		p.call, p.reply = nil, nil
		return true
	}
	if w.processes[i].reply != nil {
		e.act(w, i, "gets its reply", func(w *world, p *process, _ *Ledger, _ *Name) bool { return deliver(w, p, *p.reply) })
	}
	if w.left.losses > 0 {
		e.act(w, i, "gives up on its call", func(w *world, p *process, _ *Ledger, _ *Name) bool {
			w.left.losses--
			if p.reply == nil {
				w.late = append(slices.Clip(w.late), *p.call)
			}
			return deliver(w, p, Reply{Outcome: Failed})
		})
	}
}

func (w *world) serve(c Call) *Reply {
	var reply Reply
	if c.Op != Swap {
		for _, key := range slices.Sorted(maps.Keys(w.store)) {
			if r := w.store[key]; strings.HasPrefix(key, c.Key) && r.Value != nil {
				reply.Records = append(reply.Records, r)
			}
		}
		return &reply
	}
	// A deleted record keeps its version out of sight, so that the next one is new.
	old := w.store[c.Key]
	if (old.Value == nil && c.Version != "") || (old.Value != nil && c.Version != old.Version) {
		return &Reply{Outcome: Conflict}
	}
	w.store = maps.Clone(w.store)
	w.store[c.Key] = Record{c.Key, old.Version + "+", c.Value}
	return &Reply{Version: w.store[c.Key].Version}
}

var jobKey = record.NameKey(modelName)

func (l *Ledger) job() *Name { return l.names[jobKey] }

func (l *Ledger) clone() *Ledger {
	c := *l
	c.own.attempts = slices.Clone(l.own.attempts)
	c.others = others{maps.Clone(l.others.sightings), maps.Clone(l.others.missing), slices.Clone(l.others.litter), slices.Clone(l.others.proofs)}
	n := *l.job()
	n.running, n.spent = maps.Clone(n.running), maps.Clone(n.spent)
	c.names = map[string]*Name{jobKey: &n}
	return &c
}

// digest spells a state out. A table is left out where its version stands for it.
type digest []byte

func (d *digest) texts(all ...string) {
	for _, s := range all {
		*d = append(append(*d, s...), 0)
	}
}

func (d *digest) numbers(all ...int64) {
	for _, n := range all {
		*d = binary.AppendVarint(*d, n)
	}
}

func (d *digest) flags(all ...bool) {
	for _, set := range all {
		if *d = append(*d, '-'); set {
			*d = append(*d, '+')
		}
	}
}

func (d *digest) record(r Record) { d.texts(r.Key, r.Version, string(r.Value)) }

func (w *world) fingerprint() []byte {
	d := make(digest, 0, 1024)
	d.numbers(int64(w.left.sessions), int64(w.left.writes), int64(w.left.ticks), int64(w.left.losses), int64(w.left.kills), w.lastToken)
	for _, key := range slices.Sorted(maps.Keys(w.store)) {
		d.record(w.store[key])
	}
	for _, call := range w.late {
		d.texts("late")
		d.record(call.Record)
	}
	for _, p := range w.processes {
		d.flags(p.dead, p.inTerm, p.call != nil, p.reply != nil)
		if p.call != nil {
			d.record(p.call.Record)
		}
		if p.dead {
			continue
		}
		if p.reply != nil {
			d.texts(p.reply.Version)
			for _, r := range p.reply.Records {
				d.texts(r.Key, r.Version)
			}
		}
		d.numbers(int64(p.opened))
		d.ledger(p.ledger)
	}
	return d
}

func (d *digest) ledger(l *Ledger) {
	n := l.job()
	d.texts(string(l.own.name), l.own.version, n.version)
	d.flags(l.own.unsure, n.known)
	d.numbers(int64(l.own.renewed.Mono), int64(l.own.renewals), n.running[0], n.spent[0], n.highest, int64(len(l.others.proofs)))
	for _, a := range l.own.attempts {
		d.numbers(int64(a.sent.Mono))
	}
	expired := l.Expired()
	for _, s := range slices.Sorted(maps.Keys(l.others.sightings)) {
		seen := l.others.sightings[s]
		d.texts("seen", string(s), seen.Version)
		d.numbers(int64(seen.First))
		d.flags(slices.Contains(expired, s)) // which is all that Last decides
	}
	for _, s := range slices.Sorted(maps.Keys(l.others.missing)) {
		d.texts("missing", string(s))
	}
	for _, s := range l.others.litter {
		d.texts("litter", string(s))
	}
}

// newWorld returns the start of a search. If underWay, both have a session, and a has just begun a term.
func newWorld(t *testing.T, left budget, underWay bool) *world {
	w := &world{left: left, store: map[string]Record{}}
	for i := range w.processes {
		l := New(instance(i), modelTTL)
		if i == 1 && !*symmetric {
			l.ttl = time.Hour
		}
		w.exchange(l, l.ReadName(l.Track(modelName)))
		w.processes[i].ledger = l
		if underWay {
			w.exchange(l, l.KeepSession(w.clock(), uint64(i)<<8))
			w.processes[i].opened, w.processes[i].until = 1, l.ValidUntil()
		}
	}
	if a := w.processes[0].ledger; underWay {
		write, ok := a.Write(w.clock(), a.job(), drafts(a)[1])
		require.True(t, ok)
		w.exchange(a, write)
		w.lastToken, w.processes[0].inTerm = a.Begin(w.clock(), a.job(), 0)
		require.True(t, w.valid(0))
	}
	return w
}
