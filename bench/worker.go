package main

import (
	"encoding/gob"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"testing"
	"testing/synctest"
)

const (
	// jobVariable names the type of the job that this process is to read from its input.
	jobVariable = "VIGIL_BENCH_JOB"

	// profileVariable names the file for the job's CPU profile.
	profileVariable = "VIGIL_BENCH_PROFILE"

	// simulationGCPercent trades memory for time. At Go's default, half of the CPU that
	// memberlist's simulations take goes on collecting.
	simulationGCPercent = 400

	// memoryLimit makes the collector work harder before a simulation outgrows 6 GiB.
	memoryLimit = 6 << 30

	ballast = 16 << 20
)

// world is where a job's time passes.
type world uint8

const (
	simulated world = iota // on one goroutine
	bubbled                // under synctest, for code with goroutines and timers of its own
	isolated               // on the machine's own clock, in a network namespace of its own
)

// workIfAsked does the job that the parent process sent, if any, and then exits.
func workIfAsked() {
	beNodeIfAsked()
	beRaftServerIfAsked()
	kind := os.Getenv(jobVariable)
	if kind == "" {
		return
	}
	debug.SetMemoryLimit(memoryLimit)
	if path := os.Getenv(profileVariable); path != "" {
		if err := startProfile(path); err != nil {
			exit(err)
		}
	}
	workIf(kind, &realFaults{})
	workIf(kind, &raftFaults{})
	workIf(kind, &deadlocks{})
	workIf(kind, &leaseFaults{})
	workIf(kind, &detection{})
	workIf(kind, &simulatedKills{})
	workIf(kind, &podStories{})
	workIf(kind, &thousand{})
	workIf(kind, &oneNode{})
	workIf(kind, &seedTraffic{})
	workIf(kind, &starvation{})
	workIf(kind, &ageing{})
	workIf(kind, &packetLoss{})
	workIf(kind, &quality{})
	workIf(kind, &quietTraffic{})
	workIf(kind, &eventTraffic{})
	workIf(kind, &broadcasting{})
	exit(fmt.Errorf("$%s is %q, which is no job: unset it", jobVariable, kind))
}

func workIf[R any](kind string, j job[R]) {
	if fmt.Sprintf("%T", j) != "*"+kind {
		return
	}
	if err := gob.NewDecoder(os.Stdin).Decode(j); err != nil {
		exit(err)
	}
	// The job's own goroutines are not waited for: another, outside any bubble, ends the process.
	done, exited := make(chan error), make(chan struct{})
	go func() {
		err := <-done
		pprof.StopCPUProfile()
		exit(err)
	}()
	work := func() {
		result, err := j.run()
		if err == nil {
			err = gob.NewEncoder(os.Stdout).Encode(result)
		}
		done <- err
		<-exited
	}
	if j.world() != isolated {
		runtime.GOMAXPROCS(1)
		debug.SetGCPercent(simulationGCPercent)
	}
	if j.world() != bubbled {
		work()
	}
	// memberlist allocates a compressor for each packet, and so a small heap would
	// be collected all the time. The ballast is never touched, and takes no memory.
	defer runtime.KeepAlive(make([]byte, ballast))

	// A bubble needs a *testing.T, and testing.Main is how a program gets one.
	inBubble := func(t *testing.T) { synctest.Test(t, func(*testing.T) { work() }) }
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	testing.Main(matchAll, []testing.InternalTest{{Name: "Job", F: inBubble}}, nil, nil)
}

func startProfile(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return pprof.StartCPUProfile(file)
}

func exit(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
