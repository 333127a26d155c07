package main

import "time"

// plan holds every size and duration, so that a quick run takes the same paths as a full one.
type plan struct {
	realFaults   realFaults    // without its Sides
	realInterval time.Duration // of its nodes; 0: their default
	raftFaults   raftFaults
	deadlocks    deadlocks
	leaseFaults  leaseFaults // without its Program

	// These simulations lack their Side.
	podStories podStories
	thousand   thousand
	starvation starvation
	ageing     ageing
	packetLoss packetLoss
	quality    quality

	crashSizes, killSizes, trafficSizes []int
	joinSizes, oneNodeSizes             []int
	crashes                             int // timed in a small cluster
	events                              int // crashes, and joins, whose bytes are counted
	quietFor                            time.Duration
	broadcastSize, broadcasts           int

	// inProcess saves starting a process for each job that can do without.
	inProcess bool
}

// fullPlan is the published run.
func fullPlan() plan {
	return plan{
		realFaults: realFaults{Nodes: 16, Kills: 7, Pauses: 3, QuietFor: time.Minute},
		raftFaults: raftFaults{Sizes: []int{3, 5}, Trials: 11, QuietFor: 30 * time.Second},
		deadlocks:  deadlocks{Nodes: 16, Trials: 4, QuietFor: 14 * time.Second, Workers: 5, Rate: 200, FaultFor: 20 * time.Second},
		podStories: podStories{Stories: 10000},
		thousand:   thousand{Nodes: 1000, Faulty: 10, For: 2 * flipFlopPeriod},
		starvation: starvation{Nodes: 128, Starved: 8, For: 2 * time.Minute},
		ageing:     ageing{Nodes: 32, Crashes: 5, For: 2 * time.Hour},
		packetLoss: packetLoss{Nodes: 32, Crashes: 3, For: 5 * time.Minute},
		quality:    quality{Trials: 80, For: time.Hour},
		crashSizes: []int{16, 256}, killSizes: []int{16, 256, 1000}, trafficSizes: []int{16, 64, 256}, joinSizes: []int{100, 300},
		crashes: 24, events: 4, quietFor: time.Minute, broadcastSize: 256, broadcasts: 30,
		leaseFaults: fullLeaseFaults(), oneNodeSizes: []int{1000, 10000},
	}
}

func quickPlan() plan {
	return plan{
		realFaults: realFaults{Nodes: 5, Kills: 1, Pauses: 1, QuietFor: 200 * time.Millisecond}, realInterval: 100 * time.Millisecond,
		raftFaults: raftFaults{Sizes: []int{3}, Trials: 1, QuietFor: 200 * time.Millisecond},
		deadlocks:  deadlocks{Nodes: 3, Trials: 1, QuietFor: 200 * time.Millisecond, Workers: 3, Rate: 50, FaultFor: time.Second},
		podStories: podStories{Stories: 2},
		thousand:   thousand{Nodes: 6, Faulty: 1, For: flipFlopPeriod},
		starvation: starvation{Nodes: 5, Starved: 1, For: 20 * time.Second},
		ageing:     ageing{Nodes: 5, Crashes: 1, For: time.Minute},
		packetLoss: packetLoss{Nodes: 4, Crashes: 1, For: 5 * time.Second},
		quality:    quality{Trials: 1, For: time.Minute},
		crashSizes: []int{4}, killSizes: []int{4}, trafficSizes: []int{4}, joinSizes: []int{4},
		crashes: 1, events: 1, quietFor: 2 * time.Second, broadcastSize: 4, broadcasts: 1,
		leaseFaults: quickLeaseFaults(), oneNodeSizes: []int{20},
		inProcess: true,
	}
}

// trials returns how many crashes are timed. A large cluster gets fewer, each of which has more observers.
func (p plan) trials(nodes int) int {
	if nodes > 64 {
		return p.crashes / 3
	}
	return p.crashes
}
