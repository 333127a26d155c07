package record

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
)

// MaxTTL is the longest TTL of a session.
const MaxTTL = 24 * time.Hour

// Instance is one run of one process, as its detector names it.
type Instance struct {
	ID    vigil.ID
	Epoch uint64
}

// Session names a session: a random number, and the TTL in milliseconds. With the TTL in
// the key, others can wait a session out without reading its value, which may be damaged.
type Session string

// NewSession returns a session's name. It rounds ttl up, so that others wait long enough.
func NewSession(random uint64, ttl time.Duration) Session {
	return Session(fmt.Sprintf("%016x-%d", random, (ttl + time.Millisecond - 1).Milliseconds()))
}

// SessionOf returns the session whose record has this key, if there is one.
func SessionOf(key string) (Session, bool) {
	name, ok := strings.CutPrefix(key, SessionPrefix)
	return Session(name), ok && Session(name).TTL() > 0
}

// Key returns the key of the session's record.
func (s Session) Key() string { return SessionPrefix + string(s) }

// TTL returns the session's TTL, or 0 if s is malformed.
func (s Session) TTL() time.Duration {
	random, digits, _ := strings.Cut(string(s), "-")
	ms, err := strconv.ParseUint(digits, 10, 32)
	ttl := time.Duration(ms) * time.Millisecond
	if err != nil || len(random) != 16 || ttl > MaxTTL {
		return 0
	}
	return ttl
}

type storedSession struct {
	Format  int    `json:"format"`
	ID      string `json:"id"`
	Epoch   string `json:"epoch"`
	Renewal uint64 `json:"renewal"`
}

// EncodeSession returns the value of a session's record. Only its owner writes under a
// session's key, so the number of the renewal is a mark by which it can recognise a write.
func EncodeSession(owner Instance, renewal uint64) []byte {
	return marshal(storedSession{format, escape(string(owner.ID)), formatEpoch(owner.Epoch), renewal})
}

// DecodeRenewal returns the number of the renewal that wrote a session's record.
func DecodeRenewal(value []byte) (uint64, error) {
	var stored storedSession
	err := json.Unmarshal(value, &stored)
	return stored.Renewal, checkFormat(stored.Format, err)
}

// formatEpoch writes an epoch as text, since many readers of JSON would round a number of 64 bits.
func formatEpoch(epoch uint64) string { return strconv.FormatUint(epoch, 16) }
