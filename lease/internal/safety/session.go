package safety

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Validity returns how long a renewal keeps terms valid. Others wait for the whole TTL. Half of
// the tenth between the two allows for clocks whose rates differ by 5%, and the rest is to spare.
func Validity(ttl time.Duration) time.Duration { return ttl - ttl/10 }

// session is this Manager's own session. It has no name while there is none, and no
// version until the write that creates it is known to have succeeded.
type session struct {
	name    record.Session
	version string
	renewed Now // when the write that gave version was sent

	renewals uint64
	attempts []attempt // the writes at version; at most one of them can succeed
	unsure   bool      // the record must be read before it is written again
}

type attempt struct {
	renewal uint64
	sent    Now
}

// Session returns this Manager's session, or "" if it has none that is open.
func (l *Ledger) Session() record.Session {
	if l.own.version == "" {
		return ""
	}
	return l.own.name
}

// ValidUntil returns the reading of the clock at which the open session lapses.
func (l *Ledger) ValidUntil() time.Time { return l.own.renewed.Clock.Add(Validity(l.ttl)) }

// Remaining returns the time until the open session lapses. It also goes by the wall
// clock, since a monotonic one may stop while its machine is suspended.
func (l *Ledger) Remaining(now Now) time.Duration {
	sent := l.own.renewed
	age := max(now.Mono.Sub(sent.Mono), now.Clock.Sub(sent.Clock), now.Clock.Round(0).Sub(sent.Clock.Round(0)))
	return Validity(l.ttl) - age
}

// Expire abandons the session if it has lapsed.
func (l *Ledger) Expire(now Now) {
	if l.Session() != "" && l.Remaining(now) <= 0 {
		l.findings.Lapsed = true
		l.Abandon()
	}
}

// Unsure reports whether the next call of KeepSession reads, and does not write.
func (l *Ledger) Unsure() bool { return l.own.unsure }

// KeepSession returns the next call that opens or renews the session. Each attempt to open one
// has a new name, made from random: under an old name, a write that arrives late could
// bring back a session that others have found gone.
func (l *Ledger) KeepSession(now Now, random uint64) Call {
	l.Expire(now)
	if l.own.unsure {
		return Call{Get, Record{Key: l.own.name.Key()}}
	}
	if l.Session() == "" {
		l.own = session{name: record.NewSession(random, l.ttl)}
	}
	l.own.renewals++
	l.own.attempts = append(l.own.attempts, attempt{l.own.renewals, now})
	return Call{Swap, Record{l.own.name.Key(), l.own.version, record.EncodeSession(l.self, l.own.renewals)}}
}

// Abandon deposes every term, and gives the session up for good.
func (l *Ledger) Abandon() {
	for _, n := range l.names {
		l.depose(n, func(int, int64) bool { return true })
	}
	if l.Session() != "" {
		l.others.discard(l.own.name, l.own.version)
	}
	l.own = session{}
}

func (l *Ledger) applyOwn(call Call, reply Reply) {
	switch {
	case call.Op == Get:
		l.recognise(reply.find(call.Key))
	case reply.Outcome == Done:
		l.own.confirm(reply.Version, l.own.attempts[len(l.own.attempts)-1])
	default:
		l.own.unsure = true // this attempt, or an earlier one, may have succeeded
	}
}

// recognise finds out which attempt, if any, wrote the session's record.
func (l *Ledger) recognise(r Record) {
	l.own.unsure = false
	if r.Version == l.own.version {
		return
	}
	renewal, err := record.DecodeRenewal(r.Value)
	i := slices.IndexFunc(l.own.attempts, func(a attempt) bool { return a.renewal == renewal })
	if err != nil || i < 0 {
		l.findings.Lost = append(l.findings.Lost, r.Key)
		l.Abandon()
		return
	}
	l.own.confirm(r.Version, l.own.attempts[i])
}

func (s *session) confirm(version string, by attempt) {
	s.version, s.renewed, s.attempts = version, by.sent, nil
}
