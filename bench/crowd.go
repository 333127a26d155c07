package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	routing "github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	// The acknowledgements of an entry reach a node in about as many instalments as a large
	// cluster has hops across it, and the pacer keeps those ackGap apart.
	ackInstalments = 8
	ackGap         = 10 * time.Millisecond

	// leavesKeptFor is how long the election keeps the leave of a former voter: five Timeouts.
	leavesKeptFor = 10 * time.Second

	// overlayRings is the number of rings at the default Degree.
	overlayRings = 2

	// plainTraits are those of a member with the default role.
	plainTraits = "\x80"
)

// crowd is a whole cluster but for one node. Only that node's seed and its ring neighbours run, as
// stand-ins. The other members exist only in the stand-ins' tables, and in their list of voters.
type crowd struct {
	net      *vigiltest.Network
	standIns []*standIn // the first is the seed, and leads
	invented []*routing.Record
	waiting  []*routing.Record // invented members that have yet to join
	entry    electionEntry
}

// newCrowd starts a crowd of the given size around a node that is about to join. latecomers more can join it later.
func newCrowd(net *vigiltest.Network, node vigil.ID, size, latecomers int) (*crowd, error) {
	var ids []vigil.ID
	for n := range size + latecomers {
		ids = append(ids, nodeName(n+1))
	}
	running := append(ringNeighbours(node, ids), ids[0])

	c := &crowd{net: net}
	var records []*routing.Record
	for _, id := range ids {
		record := &routing.Record{ID: id, Epoch: wire.Hash(id), Addr: vigil.Addr(machine(id)), Refutes: true, Traits: plainTraits}
		switch {
		case slices.Contains(running, id):
			s, err := startStandIn(net, record, &c.entry)
			if err != nil {
				c.close()
				return nil, err
			}
			c.standIns, record = append(c.standIns, s), s.tables.Me()
		case len(c.waiting) < latecomers:
			c.waiting = append(c.waiting, record)
			continue
		default:
			c.invented = append(c.invented, record)
		}
		records = append(records, record)
		c.entry.voters = append(c.entry.voters, voter{id, record.Epoch})
	}
	c.entry.index, c.entry.outgoing, c.entry.acks = 1, size, size
	for i, s := range c.standIns {
		// Each stand-in is near to other members, so the node's routes change as its links come up.
		first := i * size / len(c.standIns)
		s.change(func(mono.Time) {
			for rank, record := range slices.Concat(records[first:], records[:first]) {
				s.list(record, hopsAt(rank))
			}
		})
	}
	net.Run(settleFor)
	return c, nil
}

// ringNeighbours returns the members next to node on each ring, by the points of docs/formats.md.
func ringNeighbours(node vigil.ID, ids []vigil.ID) (neighbours []vigil.ID) {
	for ring := range uint64(overlayRings) {
		point := func(id vigil.ID) uint64 { return wire.Mix(wire.Hash(id) + (ring+1)*0x9e3779b97f4a7c15) }
		ahead := func(a, b vigil.ID) int { return cmp.Compare(point(a)-point(node), point(b)-point(node)) }
		neighbours = append(neighbours, slices.MinFunc(ids, ahead), slices.MaxFunc(ids, ahead))
	}
	return neighbours
}

// hopsAt returns the distance of the member with the given rank by nearness. With four links
// each, every further hop reaches three times as many members.
func hopsAt(rank int) int { return 1 + int(math.Log(float64(rank/2+1))/math.Log(3)) }

func (c *crowd) seeds() []vigil.Addr { return []vigil.Addr{c.standIns[0].tables.Me().Addr} }

// join brings in one more member, far away.
func (c *crowd) join() {
	record := c.waiting[0]
	c.waiting, c.invented = c.waiting[1:], append(c.invented, record)
	for _, s := range c.standIns {
		s.change(func(mono.Time) { s.list(record, hopsAt(len(c.invented))) })
	}
	c.admit(voter{record.ID, record.Epoch})
}

// crash loses the hosts of n members.
func (c *crowd) crash(n int) {
	isLost := c.remove(n, (*standIn).suspect)
	c.net.Run(time.Second) // the leader waits for its own verdict
	c.changeVoters(nil, isLost)
}

// leave has n members leave. The node keeps their leaves for a while, and drops them with the
// first entry after that, so a check of the leader's quorum follows.
func (c *crowd) leave(n int) {
	hasLeft := c.remove(n, (*standIn).bury)
	entry := c.entry
	entry.left = setOf(len(entry.voters), func(i int) bool { return hasLeft(entry.voters[i]) })
	c.commit(entry)
	c.changeVoters(nil, hasLeft)
	c.net.Run(leavesKeptFor)
	c.commit(c.entry)
}

// remove has each stand-in announce the end of the n newest invented members, and returns a test for those.
func (c *crowd) remove(n int, announce func(*standIn, mono.Time, *routing.Record)) func(voter) bool {
	gone := c.invented[len(c.invented)-n:]
	c.invented = c.invented[:len(c.invented)-n]
	isGone := make(map[vigil.ID]bool)
	for _, record := range gone {
		isGone[record.ID] = true
	}
	for _, s := range c.standIns {
		s.change(func(now mono.Time) {
			for _, record := range gone {
				announce(s, now, record)
			}
		})
	}
	return func(v voter) bool { return isGone[v.id] }
}

func (c *crowd) admit(v voter) { c.changeVoters([]voter{v}, func(voter) bool { return false }) }

// changeVoters plays the leader's two entries: the joint configuration, and then the new voters alone.
func (c *crowd) changeVoters(added []voter, isRemoved func(voter) bool) {
	all := slices.Concat(c.entry.voters, added)
	removed := setOf(len(c.entry.voters), func(i int) bool { return isRemoved(all[i]) })
	c.commit(electionEntry{voters: all, outgoing: len(c.entry.voters), removed: removed, joint: true})
	rest := slices.DeleteFunc(slices.Clone(all), isRemoved)
	c.commit(electionEntry{voters: rest, outgoing: len(rest)})
}

func (c *crowd) commit(entry electionEntry) {
	entry.index = c.entry.index + 1
	c.entry = entry
	for instalment := range ackInstalments + 1 {
		c.entry.acks = len(entry.voters) * instalment / ackInstalments
		for _, s := range c.standIns {
			s.change(func(mono.Time) {})
		}
		c.net.Run(ackGap)
	}
}

// compare fails unless the node trusts as many members as there are, has them all as voters, and follows the leader.
func (c *crowd) compare(node *vigilcluster.Node) error {
	trusted := 0
	for m := range node.View().All() {
		if m.Status == vigil.Trusted {
			trusted++
		}
	}
	members, leader := len(c.entry.voters), c.entry.voters[0].id
	if voters := len(node.Voters()); trusted != members || voters != members || node.Leader() != leader {
		return fmt.Errorf("the node has %d trusted members, %d voters and the leader %q, but there are %d, led by %q",
			trusted, voters, node.Leader(), members, leader)
	}
	return nil
}

func (c *crowd) close() {
	for _, s := range c.standIns {
		_ = s.detector.Close() // it has no socket that could fail to close
	}
}
