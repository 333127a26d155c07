package engine

import (
	"errors"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// unwrap checks or decrypts a packet and returns its body. It counts a packet
// that it drops, and raises the problem that the packet shows.
func (p *Port) unwrap(now mono.Time, from vigil.Addr, packet []byte) (body []byte, ok bool) {
	p.Stats.PacketsReceived++
	p.Stats.BytesReceived += uint64(len(packet))
	body, err := p.open(now, packet)
	switch dropped := &p.Stats.Dropped; {
	case err == nil:
		p.clearMismatches(from, nil)
		return body, true
	case errors.Is(err, wire.ErrNoSession):
		p.Stale()
	case errors.Is(err, wire.ErrForeign):
		p.dropMismatch(&dropped.Foreign, problem.OtherCluster, from)
	case errors.Is(err, wire.ErrVersion):
		p.drop(&dropped.Version, problem.UnknownVersion, from)
	case errors.Is(err, wire.ErrKey) && !p.Encrypted:
		p.dropMismatch(&dropped.Key, problem.NoKey, from)
	case errors.Is(err, wire.ErrKey):
		p.dropMismatch(&dropped.Key, problem.WrongKey, from)
	case errors.Is(err, wire.ErrPlain):
		p.dropMismatch(&dropped.Key, problem.Unencrypted, from)
	default:
		p.Damaged(from)
	}
	return nil, false
}

// dropMismatch drops a packet whose sender has another key or cluster name. A sender has one set of
// settings at a time, so this problem takes the place of any that its earlier packets showed.
func (p *Port) dropMismatch(counter *uint64, kind *problem.Kind, from vigil.Addr) {
	p.clearMismatches(from, kind)
	p.drop(counter, kind, from)
}

// clearMismatches clears the problems with an address's settings, except for one kind, which may be nil.
func (p *Port) clearMismatches(from vigil.Addr, except *problem.Kind) {
	if len(p.problems.list) == 0 {
		return
	}
	for _, kind := range [...]*problem.Kind{problem.OtherCluster, problem.NoKey, problem.WrongKey, problem.Unencrypted} {
		if kind != except {
			p.Clear(kind, string(from))
		}
	}
}

func (p *Port) drop(counter *uint64, kind *problem.Kind, from vigil.Addr) {
	*counter++
	p.Raise(kind, string(from), "")
}

// Damaged counts and reports a malformed packet.
func (p *Port) Damaged(from vigil.Addr) { p.drop(&p.Stats.Dropped.Damaged, problem.Damaged, from) }

// Refuse counts a packet from or about a node that this one does not admit, and raises the problem that says why.
func (p *Port) Refuse(kind *problem.Kind, subject, detail string) {
	p.Stats.Dropped.Refused++
	p.Raise(kind, subject, detail)
}

// Refused is Refuse for a sender that is not a member, and is known only by its address.
func (p *Port) Refused(from vigil.Addr) { p.Refuse(problem.NotAMember, string(from), "") }

// Stale counts a duplicate, replayed or overtaken packet. Healthy networks have them, so that is no problem.
func (p *Port) Stale() { p.Stats.Dropped.Stale++ }

// Duplicate counts and reports an ID conflict: two live processes with one ID.
func (p *Port) Duplicate(id vigil.ID, one, other vigil.Addr) {
	p.Stats.DuplicateIDs++
	p.Raise(problem.DuplicateID, string(id), "at "+string(one)+" and at "+string(other))
}
