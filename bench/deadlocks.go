package main

import (
	"fmt"
	"time"
)

// watchdogIntervals is a service's watchdog, in intervals, which in a full run are seconds.
const watchdogIntervals = 2

// deadlocks has real services deadlock while their processes run on, with Health and without.
type deadlocks struct {
	Interval time.Duration // 0: the default

	Nodes, Trials int // whose leader deadlocks, and how often
	QuietFor      time.Duration

	Workers  int // behind a Pool
	Rate     int // requests a second
	FaultFor time.Duration
}

type deadlocksResult struct {
	Guarded, Unguarded deadlockFigures
	Load               string
}

type deadlockFigures struct {
	Quiet           traffic
	Known, Moved    sample // from the deadlock until all knew, and until the work ran elsewhere
	Deadlock, Pause requestCount
}

type requestCount struct {
	Failed, Sent int
	Late         time.Duration // the most that one left behind its time; on a busy machine, requests fail for that alone
}

func (c requestCount) String() string { return count(c.Failed) + " of " + count(c.Sent) }

func (j deadlocks) String() string {
	return fmt.Sprintf("deadlocks among %d processes, and among %d behind a Pool", j.Nodes, j.Workers)
}

func (deadlocks) world() world { return isolated }

// sides returns the service with a watchdog, and the same without.
func (j deadlocks) sides() (guarded, unguarded side) {
	unguarded = side{Library: libCluster, Interval: j.Interval, Evidence: true, Service: true}
	guarded = unguarded
	guarded.Watchdog = watchdogIntervals * guarded.interval()
	return guarded, unguarded
}

func reportDeadlocks(r *report) {
	j := r.deadlocks
	j.Interval = r.realInterval
	result, ok := measure(r, j)
	if !ok {
		return
	}
	guarded, _ := j.sides()
	with, without := result.Guarded, result.Unguarded
	late := max(with.Deadlock.Late, with.Pause.Late, without.Deadlock.Late, without.Pause.Late)
	r.say("%d processes, whose leader deadlocks %d times; the median and the longest. Behind the `Pool`, %d workers get %d requests a second, "+
		"and each fault lasts %s. No request left more than %s late. The load average was %s.",
		j.Nodes, j.Trials, j.Workers, j.Rate, duration(j.FaultFor), duration(late), result.Load)
	r.table(table{
		{"", "with a watchdog of " + duration(guarded.Watchdog), "without `Health`"},
		{"a deadlock is known to all", with.Known.medianAndLongest(), without.Known.orNotWithin(j.FaultFor)},
		{"the leader's work runs elsewhere", with.Moved.medianAndLongest(), without.Moved.orNotWithin(j.FaultFor)},
		{"requests that fail: a worker deadlocks", with.Deadlock.String(), without.Deadlock.String()},
		{"requests that fail: SIGSTOP", with.Pause.String(), without.Pause.String()},
		{"quiet: bytes/s a node", number(with.Quiet.Bytes), number(without.Quiet.Bytes)},
	})
}

// orNotWithin is medianAndLongest for trials that were given up after limit.
func (s sample) orNotWithin(limit time.Duration) string {
	if s.median() == never {
		return "not within " + duration(limit)
	}
	return s.medianAndLongest()
}
