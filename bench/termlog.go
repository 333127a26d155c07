package main

import (
	"slices"
	"time"
)

// termLog has the terms of each shard, in no order. Their times are the processes' own, on one machine's clock.
type termLog [][]loggedTerm

type loggedTerm struct {
	process    int
	from, till time.Time // till is zero while the work runs
}

func (t loggedTerm) runsAt(at time.Time) bool {
	return !t.from.After(at) && (t.till.IsZero() || t.till.After(at))
}

func (l termLog) begin(shard, process int, at time.Time) {
	l[shard] = append(l[shard], loggedTerm{process: process, from: at})
}

func (l termLog) end(shard, process int, at time.Time) {
	if i := l.running(shard, process); i >= 0 {
		l[shard][i].till = at
	}
}

func (l termLog) running(shard, process int) int {
	return slices.IndexFunc(l[shard], func(t loggedTerm) bool { return t.process == process && t.till.IsZero() })
}

func (l termLog) shardsOf(process int) (shards []int) {
	for shard := range l {
		if l.running(shard, process) >= 0 {
			shards = append(shards, shard)
		}
	}
	return shards
}

// held returns how many shards each process works on.
func (l termLog) held() map[int]int {
	held := make(map[int]int)
	for _, terms := range l {
		for _, t := range terms {
			if t.till.IsZero() {
				held[t.process]++
			}
		}
	}
	return held
}

// resumed says how long after since the last of the shards had a new term, if all have had one.
func (l termLog) resumed(shards []int, since time.Time) (took time.Duration, all bool) {
	for _, shard := range shards {
		first := never
		for _, t := range l[shard] {
			if t.from.After(since) {
				first = min(first, t.from.Sub(since))
			}
		}
		took = max(took, first)
	}
	return took, took != never
}

func (l termLog) terms() (n int) {
	for _, terms := range l {
		n += len(terms)
	}
	return n
}

// overlaps counts the terms that began while another of their shard ran.
func (l termLog) overlaps() (n int) {
	for _, terms := range l {
		for i, t := range terms {
			others := slices.Delete(slices.Clone(terms), i, i+1)
			if slices.ContainsFunc(others, func(other loggedTerm) bool { return other.runsAt(t.from) }) {
				n++
			}
		}
	}
	return n
}
