package vigiltest

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// scheduler fits steps to a topology, and to the steps before them.
type scheduler struct {
	topology Topology   // its nodes change with FaultReplace and FaultScale
	known    []vigil.ID // every node that the topology has had
	faults   []Fault
	pause    time.Duration     // of steps that were left out
	running  map[vigil.ID]bool // whether a node runs, once a step has started or ended it
	cuts     [][2]vigil.ID
	split    bool
}

func (s *scheduler) add(step faultStep) {
	s.pause += step.After
	if len(s.topology.Nodes) == 0 {
		return
	}
	f := Fault{After: s.pause, Kind: step.Kind}
	var ok bool
	switch f.Kind {
	case FaultCut, FaultCutOneWay, FaultMend, FaultPartition, FaultHeal, FaultReject, FaultFalseExit, FaultFalsePause:
		ok = s.fitNetwork(&f, step)
	case FaultReplace, FaultScale:
		ok = s.fitFleet(&f, step)
	default:
		ok = s.fitNode(&f, step)
	}
	if ok {
		s.faults, s.pause = append(s.faults, f), 0
	}
}

var (
	// A machine is often suspended, or a service hung, for longer than a process is frozen, and a snapshot is older still.
	suspensionScales = []time.Duration{1, 4}
	revertScales     = []time.Duration{1, 20}

	// mtus run from just under the largest packet to the least that a detector needs. 0 ends a limit.
	mtus = []int{1100, 512, 700, 0}
)

// oneOf returns the choice that a number drawn by [pick] stands for.
func oneOf[T any](choices []T, picked int) T { return choices[picked%len(choices)] }

func (s *scheduler) fitNode(f *Fault, step faultStep) bool {
	f.Node = s.topology.Nodes[step.first%len(s.topology.Nodes)]
	runs, touched := s.running[f.Node]
	runs = runs || !touched
	switch f.Kind {
	case FaultCrash, FaultLeave, FaultKill:
		s.running[f.Node] = false
		return runs
	case FaultRestart:
		s.running[f.Node] = true
	case FaultJoin:
		s.running[f.Node] = runs
		return !touched
	case FaultFreeze:
		f.For, s.running[f.Node] = step.For, runs
		return runs
	case FaultSuspend, FaultHang:
		f.For, s.running[f.Node] = step.For*oneOf(suspensionScales, step.second), runs
		return runs
	case FaultRevert:
		f.For, s.running[f.Node] = step.For*oneOf(revertScales, step.second), runs
		return runs
	case FaultMTU:
		f.Size = oneOf(mtus, step.second)
	case FaultDrift:
		f.Rate = step.Rate
	}
	return true
}

// fitFleet fits a fault that brings in new IDs. Those have no place among fixed neighbours.
func (s *scheduler) fitFleet(f *Fault, step faultStep) bool {
	if len(s.topology.Edges) > 0 {
		return false
	}
	if f.Kind == FaultReplace {
		f.Node = oneOf(s.topology.Nodes, step.first)
		s.retire(f.Node)
		f.Other = s.addNode()
		return true
	}
	var running []vigil.ID
	for _, id := range s.topology.Nodes {
		if runs, touched := s.running[id]; runs || !touched {
			s.running[id] = true // it has been counted, so it cannot join late
			running = append(running, id)
		}
	}
	f.Size = 1 + step.first%(len(running)+maxGrowth)
	for _, id := range running[min(f.Size, len(running)):] {
		s.retire(id)
	}
	for range f.Size - len(running) {
		s.addNode()
	}
	return f.Size != len(running)
}

// maxGrowth is the most nodes that one drawn FaultScale adds.
const maxGrowth = 3

// retire keeps later steps from naming a node.
func (s *scheduler) retire(id vigil.ID) {
	s.topology.Nodes = slices.DeleteFunc(slices.Clone(s.topology.Nodes), func(other vigil.ID) bool { return other == id })
}

func (s *scheduler) addNode() vigil.ID {
	id := unusedID(s.known)
	s.known, s.topology.Nodes = append(s.known, id), append(slices.Clip(s.topology.Nodes), id)
	s.running[id] = true
	return id
}

func (s *scheduler) fitNetwork(f *Fault, step faultStep) bool {
	nodes := s.topology.Nodes
	switch {
	case len(nodes) < 2:
		return false
	case f.Kind == FaultHeal:
		broken := s.split || len(s.cuts) > 0
		s.split, s.cuts = false, nil
		return broken
	case f.Kind == FaultPartition:
		// Some nodes in a row, and never all.
		from := step.first % len(nodes)
		f.Side, s.split = slices.Concat(nodes[from:], nodes[:from])[:1+step.second%(len(nodes)-1)], true
	case f.Kind == FaultMend:
		if len(s.cuts) == 0 {
			return false
		}
		i := step.first % len(s.cuts)
		f.Node, f.Other = s.cuts[i][0], s.cuts[i][1]
		s.cuts = slices.Delete(s.cuts, i, i+1)
	default:
		link := s.topology.pickLink(step.first, step.second)
		f.Node, f.Other = link[0], link[1]
		if f.Kind != FaultFalseExit { // which leaves nothing to mend
			s.cuts = append(s.cuts, link)
		}
	}
	return true
}

// pickLink picks an edge and a direction, or any two nodes where there are no edges.
func (t Topology) pickLink(first, second int) [2]vigil.ID {
	if edges := t.Edges; len(edges) > 0 {
		e := edges[first%len(edges)]
		return [2]vigil.ID{e[second%2], e[1-second%2]}
	}
	nodes := t.Nodes
	a := first % len(nodes)
	return [2]vigil.ID{nodes[a], nodes[(a+1+second%(len(nodes)-1))%len(nodes)]}
}
