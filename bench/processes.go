package main

import (
	"fmt"
	"time"
)

// The pauses, and MaxPause, are in intervals, which in a full run are seconds.
var pauseIntervals = [3]int{3, 6, 12}

const maxPauseIntervals = 15

// realFaults kills, pauses and cuts off real processes on loopback.
type realFaults struct {
	Sides         []side
	Nodes         int
	Kills, Pauses int // trials
	QuietFor      time.Duration
	KillLeaders   bool // in place of all other faults
}

type realFaultsResult struct {
	Sides []faultFigures
	Load  string // the machine's load average over the last five minutes
}

// faultFigures are one side's. Each time runs from a fault until the last node knew.
type faultFigures struct {
	Quiet           traffic
	CPU             time.Duration // of a quiet node, each second
	Memory          float64       // of a quiet node, in bytes
	Killed          sample        // for a leader, until all named the next leader
	PausesSuspected [len(pauseIntervals)]int
	OthersSuspected int // verdicts on the nodes that ran, by the paused one too
	Lost            sample
	NeverWoke       sample
	Meanwhile       sample
}

func (j realFaults) String() string {
	return fmt.Sprintf("%d processes each of %v", j.Nodes, j.Sides)
}

func (realFaults) world() world { return isolated }

func reportProcesses(r *report) {
	j := r.realFaults
	onDual := func(lib library) side {
		s := side{Library: lib, Interval: r.realInterval, Evidence: true}
		s.MaxPause = maxPauseIntervals * s.interval()
		return s
	}
	withKeys := func(s side) side {
		s.Encrypted = true
		return s
	}
	memberlist := side{Library: libMemberlist, Interval: r.realInterval}
	j.Sides = []side{
		withKeys(memberlist), withKeys(onDual(libCluster)),
		memberlist, onDual(libCluster), onDual(libTTL), onDual(libAddPath), {Library: libTTL, Interval: r.realInterval},
	}
	if result, ok := measure(r, j); ok {
		r.say("%d processes a column, all at the same time: %d kills, and %d trials of the rest. The load average was %s.", j.Nodes, j.Kills, j.Pauses, result.Load)
		r.table(j.table(result.Sides))
	}

	t := table{{"election", "its leader is killed, and all name the next"}}
	j.KillLeaders = true
	for _, lib := range []library{libCluster, libOmega} {
		// They run one at a time, because omega's heartbeats go between all pairs and would delay the other.
		j.Sides = []side{onDual(lib)}
		if result, ok := measure(r, j); ok {
			t.add(j.Sides[0].String(), result.Sides[0].Killed.medianAndLongest())
		}
	}
	j.Sides, j.Nodes = []side{onDual(libCluster)}, 2
	if result, ok := measure(r, j); ok {
		t.add(j.Sides[0].String()+", in a fleet of two", result.Sides[0].Killed.medianAndLongest())
	}
	r.table(t)
}

// table has a column for each side.
func (j realFaults) table(sides []faultFigures) table {
	t := table{{""}}
	for _, s := range j.Sides {
		name := s.String()
		if s.Library != libMemberlist && !s.Evidence {
			name += " on `udp`"
		}
		if s.Encrypted {
			name += " with keys"
		}
		t[0] = append(t[0], name)
	}
	row := func(title string, cell func(faultFigures) string) {
		cells := []string{title}
		for _, figures := range sides {
			cells = append(cells, cell(figures))
		}
		t.add(cells...)
	}
	row("SIGKILL", func(f faultFigures) string { return f.Killed.medianAndLongest() })
	for i, intervals := range pauseIntervals {
		pause := fmt.Sprintf("%g s", (time.Duration(intervals) * j.Sides[0].interval()).Seconds())
		row("SIGSTOP for "+pause+": taken for dead", func(f faultFigures) string { return fmt.Sprintf("%d of %d", f.PausesSuspected[i], j.Pauses) })
	}
	row("verdicts on other nodes during the pauses", func(f faultFigures) string { return count(f.OthersSuspected) })
	row("that node's host is then lost", func(f faultFigures) string { return f.Lost.medianAndLongest() })
	row("a process that never wakes", func(f faultFigures) string { return f.NeverWoke.medianAndLongest() })
	row("its neighbour's host is lost meanwhile", func(f faultFigures) string { return f.Meanwhile.medianAndLongest() })
	row("quiet: bytes/s a node", func(f faultFigures) string { return number(f.Quiet.Bytes) })
	row("quiet: packets/s", func(f faultFigures) string { return number(f.Quiet.Packets) })
	row("quiet: CPU each second", func(f faultFigures) string { return duration(f.CPU) })
	row("quiet: memory", func(f faultFigures) string { return byteSize(f.Memory) })
	return t
}
