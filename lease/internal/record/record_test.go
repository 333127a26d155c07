package record

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

const (
	a = Session("00000000000000aa-10000")
	b = Session("00000000000000bb-1501")

	// Released processes read and write these bytes.
	goldenTable = `{"format":1,"name":"mail/é%25","shards":6,"token":1800000000007,"callers":[` +
		`{"session":"00000000000000aa-10000","id":"web-1","epoch":"ffffffffffffffff","holds":{"1800000000000":"0-2,5","1800000000007":"3"}},` +
		`{"session":"00000000000000bb-1501","id":"<%FF%22%0A>","epoch":"2","busy":true,"unhealthy":true,"leaving":true}]}`
	goldenSession = `{"format":1,"id":"web-1","epoch":"ff","renewal":7}`
	goldenName    = "mail/é%"
)

func TestTheStoredBytes(t *testing.T) {
	first := Grant{a, 1800000000000}
	table := Table{
		Token: 1800000000007,
		Callers: []Caller{
			{Session: a, Instance: Instance{"web-1", math.MaxUint64}},
			{Session: b, Instance: Instance{"<\xff\"\n>", 2}, Busy: true, Unhealthy: true, Leaving: true},
		},
		Grants: []Grant{first, first, first, {a, 1800000000007}, {}, first},
	}
	assert.Equal(t, goldenTable, string(EncodeTable(goldenName, table)))
	decoded, err := DecodeTable(goldenName, []byte(goldenTable))
	require.NoError(t, err)
	assert.Equal(t, table, decoded)

	assert.Equal(t, goldenSession, string(EncodeSession(Instance{"web-1", 255}, 7)))
	renewal, err := DecodeRenewal([]byte(goldenSession))
	require.NoError(t, err)
	assert.Equal(t, uint64(7), renewal)

	assert.Equal(t, `{"format":1,"mark":"00000000000000cc"}`, string(News(0xcc)))
	assert.Equal(t, "name/mail/é%25%5C%7F%C2%80%E2%80%A8%EF%BF%BD\u0378", NameKey(goldenName+"\\\x7f\u0080\u2028\ufffd\u0378"))
	assert.Equal(t, "session/"+string(b), NewSession(0xbb, 1500*time.Millisecond+1).Key())
}

func TestDamageIsFound(t *testing.T) {
	for _, edit := range [][2]string{
		{`}]}`, ``}, {`"format":1,`, ``}, {`mail`, `post`}, {`"shards":6`, `"shards":-1`}, {`"shards":6`, `"shards":4097`},
		{`"shards":6`, `"shards":5`}, {`"token":1800000000007`, `"token":1800000000006`},
		{`"token":1800000000007`, `"token":9223372036854775807`}, {`"1800000000000"`, `"0"`},
		{`0-2,5`, `0-3`}, {`0-2,5`, `2-0`}, {`0-2,5`, `-1`}, {`0-2,5`, ``},
		{string(b), string(a)}, {string(b), "bb-1501"}, {`-1501`, `-0`}, {`-1501`, `-86400001`}, {`%FF`, `%F`}, {`"epoch":"2"`, `"epoch":"x"`},
	} {
		_, err := DecodeTable(goldenName, []byte(strings.Replace(goldenTable, edit[0], edit[1], 1)))
		assert.Error(t, err, "%q", edit)
		assert.NotErrorIs(t, err, ErrLaterFormat)
	}
	_, err := DecodeTable(goldenName, []byte(`{"shards":"many","format":2}`))
	assert.ErrorIs(t, err, ErrLaterFormat)
}

func TestTheFullestTableFitsInAValue(t *testing.T) {
	name := strings.Repeat("\xff", MaxNameLen)
	assert.LessOrEqual(t, len(NameKey(name)), MaxKeyLen)
	for shards, wantCallers := range map[int]int{1: 1400, MaxShards: 700} {
		table := Table{Token: maxToken, Grants: make([]Grant, shards)}
		for i := uint64(0); ; i++ {
			c := Caller{NewSession(i, MaxTTL), Instance{vigil.ID(fmt.Sprintf("%030d", i)), math.MaxUint64}, true, true, true}
			if !table.HasRoomFor(c) {
				break
			}
			table.Put(c)
		}
		for shard := range shards {
			table.Grants[shard] = Grant{table.Callers[shard%len(table.Callers)].Session, maxToken - int64(shard)}
		}
		assert.GreaterOrEqual(t, len(table.Callers), wantCallers, "as docs/leases.md says")
		assert.LessOrEqual(t, len(EncodeTable(name, table)), MaxValueLen)
	}
}

func FuzzDecodeTable(f *testing.F) {
	f.Add([]byte(goldenTable))
	f.Fuzz(func(t *testing.T, value []byte) {
		table, err := DecodeTable(goldenName, value)
		if err != nil {
			return
		}
		encoded := EncodeTable(goldenName, table)
		require.True(t, utf8.Valid(encoded))
		again, err := DecodeTable(goldenName, encoded)
		require.NoError(t, err)
		require.Equal(t, table, again)
	})
}
