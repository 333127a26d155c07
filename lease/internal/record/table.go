package record

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
)

// Table is the record of one name: who asks for it, and who holds each shard.
// The zero Table stands for a record that does not exist.
//
// Invariants:
//   - Callers is in the order of the sessions, each of which is there once.
//   - A grant is zero, or is to a caller and has a token from 1 to Token.
type Table struct {
	Token   int64 // the highest that has been granted
	Callers []Caller
	Grants  []Grant // by shard
}

// Caller is a session that asks for a name. Only that session changes its entry.
type Caller struct {
	Session Session
	Instance
	Busy      bool // it cannot start some shard now, so it is given none
	Unhealthy bool
	Leaving   bool // it only drains what it still holds
}

// Grant says who holds a shard. The zero Grant is that of a free shard.
type Grant struct {
	Session Session
	Token   int64
}

// Clone returns a copy that shares nothing with t.
func (t Table) Clone() Table { return Table{t.Token, slices.Clone(t.Callers), slices.Clone(t.Grants)} }

// Equal reports whether the tables say the same.
func (t Table) Equal(u Table) bool {
	return t.Token == u.Token && slices.Equal(t.Callers, u.Callers) && slices.Equal(t.Grants, u.Grants)
}

// Find returns the index in Callers at which s is, or would be.
func (t Table) Find(s Session) (index int, found bool) {
	return slices.BinarySearchFunc(t.Callers, s, func(c Caller, s Session) int { return cmp.Compare(c.Session, s) })
}

// Caller returns the entry of s, if it has one.
func (t Table) Caller(s Session) (Caller, bool) {
	if i, found := t.Find(s); found {
		return t.Callers[i], true
	}
	return Caller{}, false
}

// Grant returns a shard's grant. A shard that the table does not have is free.
func (t Table) Grant(shard int) Grant {
	if shard < 0 || shard >= len(t.Grants) {
		return Grant{}
	}
	return t.Grants[shard]
}

// Put adds or replaces a caller's entry.
func (t *Table) Put(c Caller) {
	if i, found := t.Find(c.Session); found {
		t.Callers[i] = c
	} else {
		t.Callers = slices.Insert(t.Callers, i, c)
	}
}

// Strike removes the callers that match, and frees their shards.
func (t *Table) Strike(match func(Caller) bool) {
	before := len(t.Callers)
	t.Callers = slices.DeleteFunc(t.Callers, match)
	if len(t.Callers) == before {
		return
	}
	for shard, g := range t.Grants {
		if _, found := t.Find(g.Session); !found {
			t.Grants[shard] = Grant{}
		}
	}
}

// The most bytes that each part of a stored table can take.
const (
	headerSize = 1024 // with the longest name
	callerSize = 136  // without its ID and its shards
	grantSize  = 29   // with a token of its own
)

// maxToken leaves room to count on. Only damage gives a token above it.
const maxToken = 1 << 62

// HasRoomFor reports whether the table, with c added, fits in a value however its shards come to be held.
func (t Table) HasRoomFor(c Caller) bool {
	size := headerSize + grantSize*len(t.Grants) + callerSize + len(escape(string(c.ID)))
	for _, other := range t.Callers {
		size += callerSize + len(escape(string(other.ID)))
	}
	return size <= MaxValueLen
}

type storedTable struct {
	Format  int            `json:"format"`
	Name    string         `json:"name"`
	Shards  int            `json:"shards"`
	Token   int64          `json:"token"`
	Callers []storedCaller `json:"callers"`
}

type storedCaller struct {
	Session   Session          `json:"session"`
	ID        string           `json:"id"`
	Epoch     string           `json:"epoch"`
	Busy      bool             `json:"busy,omitempty"`
	Unhealthy bool             `json:"unhealthy,omitempty"`
	Leaving   bool             `json:"leaving,omitempty"`
	Holds     map[int64]string `json:"holds,omitempty"` // by token, as in "0-3,8"
}

// EncodeTable returns the value of a name's record.
func EncodeTable(name string, t Table) []byte {
	stored := storedTable{format, escape(name), len(t.Grants), t.Token, make([]storedCaller, len(t.Callers))}
	for i, c := range t.Callers {
		stored.Callers[i] = storedCaller{c.Session, escape(string(c.ID)), formatEpoch(c.Epoch), c.Busy, c.Unhealthy, c.Leaving, nil}
	}
	shards := map[Grant][]int{}
	for shard, g := range t.Grants {
		shards[g] = append(shards[g], shard)
	}
	for g, held := range shards {
		if i, found := t.Find(g.Session); found {
			if stored.Callers[i].Holds == nil {
				stored.Callers[i].Holds = map[int64]string{}
			}
			stored.Callers[i].Holds[g.Token] = FormatShards(held)
		}
	}
	return marshal(stored)
}

// DecodeTable reads the value of a name's record, and checks the invariants of a Table.
func DecodeTable(name string, value []byte) (Table, error) {
	var stored storedTable
	err := json.Unmarshal(value, &stored)
	switch err := checkFormat(stored.Format, err); {
	case err != nil:
		return Table{}, err
	case stored.Name != escape(name):
		return Table{}, fmt.Errorf("it is the record of %.80q", stored.Name)
	case stored.Shards < 0 || stored.Shards > MaxShards:
		return Table{}, fmt.Errorf("it has %d shards", stored.Shards)
	case stored.Token < 0 || stored.Token > maxToken:
		return Table{}, fmt.Errorf("its token is %d", stored.Token)
	}
	t := Table{Token: stored.Token, Grants: make([]Grant, stored.Shards)}
	for _, c := range stored.Callers {
		if err := t.add(c); err != nil {
			return Table{}, fmt.Errorf("caller %.40q: %w", c.Session, err)
		}
	}
	return t, nil
}

func (t *Table) add(c storedCaller) error {
	if _, twice := t.Find(c.Session); twice || c.Session.TTL() == 0 {
		return errors.New("its session is malformed, or is there twice")
	}
	id, err := url.PathUnescape(c.ID)
	if err != nil {
		return err
	}
	epoch, err := strconv.ParseUint(c.Epoch, 16, 64)
	if err != nil {
		return err
	}
	t.Put(Caller{c.Session, Instance{vigil.ID(id), epoch}, c.Busy, c.Unhealthy, c.Leaving})
	for token, shards := range c.Holds {
		if token < 1 || token > t.Token {
			return fmt.Errorf("it holds the token %d, which has not been granted", token)
		}
		if err := t.grant(shards, Grant{c.Session, token}); err != nil {
			return err
		}
	}
	return nil
}

// grant sets the grant of the shards in a list that FormatShards wrote.
func (t *Table) grant(shards string, g Grant) error {
	for span := range strings.SplitSeq(shards, ",") {
		from, to, isRange := strings.Cut(span, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if firstErr != nil || lastErr != nil || first > last || last >= len(t.Grants) {
			return fmt.Errorf("%.40q is not a range of shards", span)
		}
		for shard := first; shard <= last; shard++ {
			if t.Grants[shard] != (Grant{}) {
				return fmt.Errorf("shard %d is held twice", shard)
			}
			t.Grants[shard] = g
		}
	}
	return nil
}

// FormatShards writes a sorted list of shards as ranges, as in "0-3,8".
func FormatShards(shards []int) string {
	var text []byte
	for len(shards) > 0 {
		run := 1
		for run < len(shards) && shards[run] == shards[0]+run {
			run++
		}
		text = strconv.AppendInt(append(text, ','), int64(shards[0]), 10)
		if run > 1 {
			text = strconv.AppendInt(append(text, '-'), int64(shards[run-1]), 10)
		}
		shards = shards[run:]
	}
	return strings.TrimPrefix(string(text), ",")
}
