package election

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/wire"
)

// docs/formats.md has the layout of what this file writes.

// maxVoters is the most in a joint set, whose old and new voters may all differ.
const maxVoters = 2 * wire.MaxMembers

func appendUint64(b []byte, v uint64) []byte { return binary.BigEndian.AppendUint64(b, v) }

func (t term) append(b []byte) []byte {
	return appendUint64(binary.AppendUvarint(b, t.number), t.candidate)
}

// The limits on a term's number and a decree's index leave room to count on from any that is read.
func readTerm(r *wire.Reader) term { return term{r.Uvarint(math.MaxInt64), r.Fixed(8)} }

func (s stamp) append(b []byte) []byte { return binary.AppendUvarint(s.term.append(b), s.index) }

func readStamp(r *wire.Reader) stamp { return stamp{readTerm(r), r.Uvarint(math.MaxInt64)} }

func (id lineageID) append(b []byte) []byte {
	return appendUint64(appendUint64(b, uint64(id.foundedAt)), id.founder)
}

func readLineageID(r *wire.Reader) lineageID { return lineageID{int64(r.Fixed(8)), r.Fixed(8)} }

func (i instance) append(b []byte) []byte { return appendUint64(wire.AppendText(b, i.id), i.epoch) }

func readInstance(r *wire.Reader) instance {
	return instance{vigil.ID(r.Text(wire.MaxID)), r.Fixed(8)}
}

// appendList writes list as a change to previous: the positions to drop, and the voters to add
// at the end. Voters keep their order, so one join or crash takes a few bytes at any size.
func appendList(b []byte, list, previous []instance) []byte {
	var dropped bitset
	added := list
	for i, voter := range previous {
		if len(added) > 0 && added[0] == voter {
			added = added[1:]
		} else {
			dropped.add(i)
		}
	}
	b = binary.AppendUvarint(dropped.append(b), uint64(len(added)))
	for _, voter := range added {
		b = voter.append(b)
	}
	return b
}

func readList(r *wire.Reader, previous []instance) []instance {
	dropped := readBitset(r, len(previous))
	if !r.OK() {
		return nil
	}
	list := without(previous, dropped)
	for count := r.Uvarint(uint64(maxVoters - len(list))); count > 0 && r.OK(); count-- {
		voter := readInstance(r)
		if voter.id == "" || voter.epoch == 0 {
			r.Fail()
		}
		list = append(list, voter)
	}
	return list
}

func (s *voterSet) append(b []byte, previous []instance) []byte {
	b = appendList(b, s.list, previous)
	b = binary.AppendUvarint(b, uint64(s.established))
	b = s.retiring.append(b)
	return appendUint64(appendUint64(b, s.tieBreaker), s.newTieBreaker)
}

func readVoterSet(r *wire.Reader, previous []instance) voterSet {
	s := voterSet{list: readList(r, previous)}
	s.established = int(r.Uvarint(uint64(len(s.list))))
	s.retiring = slices.Clone(readBitset(r, s.established))
	s.tieBreaker, s.newTieBreaker = r.Fixed(8), r.Fixed(8)
	changes := s.established < len(s.list) || len(s.retiring) > 0
	if s.established == 0 || s.retiring.count() == len(s.list) || (changes && !s.joint()) {
		r.Fail()
	}
	return s
}

// The flags of a gossip. The office is in the bits of officeMask.
const (
	officeMask   = 0x03
	flagDoubted  = 0x04
	flagCampaign = 0x08
	flagDisowned = 0x10
)

// append writes the gossip behind its length, so that a later release can add to it.
func (g *gossip) append(dst []byte, previous []instance) []byte {
	d := &g.decree
	flags := byte(d.office)
	if g.doubted {
		flags |= flagDoubted
	}
	if g.disowned {
		flags |= flagDisowned
	}
	if g.campaign.term != (term{}) {
		flags |= flagCampaign
	}
	b := g.id.append([]byte{flags})
	b = d.stamp.append(b)
	b = d.leader.append(b)
	b = binary.AppendUvarint(b, uint64(d.lease))
	b = d.voters.append(b, previous)
	b = g.gone.append(g.left.append(g.acks.append(b)))
	if flags&flagCampaign != 0 {
		b = wire.AppendText(g.campaign.term.append(b), g.campaign.candidate)
		b = g.campaign.votes.append(b)
	}
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

// readGossip returns a gossip whose decree may be kept. Its other bitsets point into the message.
func readGossip(outer *wire.Reader, previous []instance) gossip {
	r := wire.NewReader(outer.Text(outer.Len()))
	flags := r.Byte()
	g := gossip{id: readLineageID(&r), doubted: flags&flagDoubted != 0, disowned: flags&flagDisowned != 0}
	g.decree = decree{
		office: office(flags & officeMask),
		stamp:  readStamp(&r),
		leader: readInstance(&r),
		lease:  time.Duration(r.Uvarint(uint64(engine.MaxTimeout))),
		voters: readVoterSet(&r, previous),
	}
	size := len(g.decree.voters.list)
	g.acks, g.left, g.gone = readBitset(&r, size), readBitset(&r, size), readBitset(&r, size)
	if flags&flagCampaign != 0 {
		g.campaign = campaign{readTerm(&r), vigil.ID(r.Text(wire.MaxID)), readBitset(&r, size)}
	}
	if !r.OK() || g.decree.office > acting || g.decree.stamp.index == 0 {
		outer.Fail()
	}
	return g
}
