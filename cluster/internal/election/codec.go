package election

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/wire"
)

// docs/formats.md has the layout of what this file writes.

// maxVoters is the most in a joint configuration, whose outgoing and incoming voters may all differ.
const maxVoters = 2 * wire.MaxMembers

func appendUint64(b []byte, v uint64) []byte { return binary.BigEndian.AppendUint64(b, v) }

func appendTerm(b []byte, t consensus.Term) []byte {
	return appendUint64(binary.AppendUvarint(b, t.Number), t.Candidate)
}

// The limits on a term's number and an entry's index leave room to count on from any that is read.
func readTerm(r *wire.Reader) consensus.Term {
	return consensus.Term{Number: r.Uvarint(math.MaxInt64), Candidate: r.Fixed(8)}
}

func appendEntryID(b []byte, id consensus.EntryID) []byte {
	return binary.AppendUvarint(appendTerm(b, id.Term), id.Index)
}

func readEntryID(r *wire.Reader) consensus.EntryID {
	return consensus.EntryID{Term: readTerm(r), Index: r.Uvarint(math.MaxInt64)}
}

func appendGroupID(b []byte, id consensus.GroupID) []byte {
	return appendUint64(appendUint64(b, uint64(id.Created)), id.Creator)
}

func readGroupID(r *wire.Reader) consensus.GroupID {
	return consensus.GroupID{Created: int64(r.Fixed(8)), Creator: r.Fixed(8)}
}

func appendLeave(b []byte, l consensus.Leave) []byte {
	return appendEntryID(appendGroupID(appendTerm(b, l.Highest), l.Group), l.Last)
}

func readLeave(r *wire.Reader) consensus.Leave {
	return consensus.Leave{Highest: readTerm(r), Group: readGroupID(r), Last: readEntryID(r)}
}

func appendInstance(b []byte, i quorum.Instance) []byte {
	return appendUint64(wire.AppendText(b, i.ID), i.Epoch)
}

func readInstance(r *wire.Reader) quorum.Instance {
	return quorum.Instance{ID: vigil.ID(r.Text(wire.MaxID)), Epoch: r.Fixed(8)}
}

func appendSet(b []byte, s quorum.Set) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// readSet reads a set of positions below size. The result points into the reader's bytes.
func readSet(r *wire.Reader, size int) quorum.Set {
	s := quorum.Set(r.Text((size + 7) / 8))
	if len(s) > size/8 && s[size/8]>>(size%8) != 0 {
		r.Fail()
	}
	return s
}

// appendVoters writes voters as a change to previous: the positions to drop, and the voters to add
// at the end. Voters keep their order, so one join or crash takes a few bytes at any size.
func appendVoters(b []byte, voters, previous []quorum.Instance) []byte {
	dropped, added := quorum.Diff(previous, voters)
	b = binary.AppendUvarint(appendSet(b, dropped), uint64(len(added)))
	for _, voter := range added {
		b = appendInstance(b, voter)
	}
	return b
}

func readVoters(r *wire.Reader, previous []quorum.Instance) []quorum.Instance {
	dropped := readSet(r, len(previous))
	if !r.OK() {
		return nil
	}
	voters := quorum.Without(previous, dropped)
	for count := r.Uvarint(uint64(maxVoters - len(voters))); count > 0 && r.OK(); count-- {
		voter := readInstance(r)
		if voter.ID == "" || voter.Epoch == 0 {
			r.Fail()
		}
		voters = append(voters, voter)
	}
	return voters
}

func appendConfig(b []byte, c *quorum.Config, previous []quorum.Instance) []byte {
	b = appendVoters(b, c.Voters, previous)
	b = binary.AppendUvarint(b, uint64(c.Outgoing))
	b = appendSet(b, c.Removed)
	return appendUint64(appendUint64(b, c.TieBreaker), c.IncomingTieBreaker)
}

func readConfig(r *wire.Reader, previous []quorum.Instance) quorum.Config {
	c := quorum.Config{Voters: readVoters(r, previous)}
	c.Outgoing = int(r.Uvarint(uint64(len(c.Voters))))
	c.Removed = slices.Clone(readSet(r, c.Outgoing))
	c.TieBreaker, c.IncomingTieBreaker = r.Fixed(8), r.Fixed(8)
	changes := c.Outgoing < len(c.Voters) || len(c.Removed) > 0
	if c.Outgoing == 0 || c.Removed.Count() == len(c.Voters) || (changes && !c.Joint()) {
		r.Fail()
	}
	return c
}

// The flags of a Gossip. The leader's status is in the bits of statusMask.
const (
	statusMask      = 0x03
	flagCheckQuorum = 0x04
	flagCampaign    = 0x08
	flagDisowned    = 0x10
)

// appendGossip writes g behind its length, so that a later release can add to it.
func appendGossip(dst []byte, g *consensus.Gossip, previous []quorum.Instance) []byte {
	flags := byte(g.Entry.Status)
	if g.CheckQuorum {
		flags |= flagCheckQuorum
	}
	if g.Disowned {
		flags |= flagDisowned
	}
	if g.Campaign.Term != (consensus.Term{}) {
		flags |= flagCampaign
	}
	b := appendGroupID([]byte{flags}, g.Group)
	b = appendEntryID(b, g.Entry.ID)
	b = appendInstance(b, g.Entry.Leader)
	b = binary.AppendUvarint(b, uint64(g.Entry.Lease))
	b = appendConfig(b, &g.Entry.Config, previous)
	b = appendSet(appendSet(appendSet(b, g.Acks), g.Left), g.Gone)
	if flags&flagCampaign != 0 {
		b = wire.AppendText(appendTerm(b, g.Campaign.Term), g.Campaign.Candidate)
		b = appendSet(b, g.Campaign.Votes)
	}
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

// readGossip returns a Gossip whose entry may be kept. Its other sets point into the message.
func readGossip(outer *wire.Reader, previous []quorum.Instance) consensus.Gossip {
	r := wire.NewReader(outer.Text(outer.Len()))
	flags := r.Byte()
	g := consensus.Gossip{Group: readGroupID(&r), CheckQuorum: flags&flagCheckQuorum != 0, Disowned: flags&flagDisowned != 0}
	g.Entry.Status = consensus.Status(flags & statusMask)
	g.Entry.ID = readEntryID(&r)
	g.Entry.Leader = readInstance(&r)
	g.Entry.Lease = time.Duration(r.Uvarint(uint64(engine.MaxTimeout)))
	g.Entry.Config = readConfig(&r, previous)
	size := len(g.Entry.Config.Voters)
	g.Acks, g.Left, g.Gone = readSet(&r, size), readSet(&r, size), readSet(&r, size)
	if flags&flagCampaign != 0 {
		g.Campaign = consensus.Campaign{Term: readTerm(&r), Candidate: vigil.ID(r.Text(wire.MaxID)), Votes: readSet(&r, size)}
	}
	if !r.OK() || g.Entry.Status > consensus.StatusActive || g.Entry.ID.Index == 0 {
		outer.Fail()
	}
	return g
}
