package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// leaseFaults kills and cuts off the holders of leases, on real processes and real servers.
type leaseFaults struct {
	Program string // leasenode

	SetUps []leaseSetUp // the rest are compared with the first
	// Each set-up has trials of each fault until it has had so many, or For has passed.
	Kills, Losses int
	For           time.Duration

	QuietSetUps []leaseSetUp
	QuietFor    time.Duration
}

// The methods that leasenode knows.
const (
	byElector  = "elector"
	byLock     = "lock"
	byKube     = "kube"
	byPostgres = "postgres"
)

type leaseSetUp struct {
	Method            string
	Processes, Shards int
}

func (s leaseSetUp) String() string {
	call := "`Hold`"
	if s.Shards > 1 {
		call = "`Share` of " + count(s.Shards)
	}
	return map[string]string{
		byElector: "client-go's elector", byLock: "client-go's elector with `kube.Lock`",
		byKube: call + " on Kubernetes", byPostgres: call + " on PostgreSQL",
	}[s.Method]
}

func fullLeaseFaults() leaseFaults {
	return leaseFaults{
		SetUps: []leaseSetUp{{byElector, 3, 1}, {byLock, 3, 1}, {byKube, 3, 1}, {byPostgres, 3, 1}, {byPostgres, 16, 1024}},
		Kills:  11, Losses: 3, For: 25 * time.Second,
		QuietSetUps: []leaseSetUp{{byElector, 10, 1}, {byKube, 10, 1024}, {byPostgres, 10, 1024}, {byPostgres, 100, 1024}},
		QuietFor:    10 * time.Second,
	}
}

// quickLeaseFaults still waits out one lease of each kind, side by side.
func quickLeaseFaults() leaseFaults {
	return leaseFaults{
		SetUps: []leaseSetUp{{byElector, 2, 1}, {byLock, 2, 1}, {byKube, 2, 1}, {byPostgres, 3, 8}}, Kills: 1, Losses: 1,
		QuietSetUps: []leaseSetUp{{byPostgres, 2, 8}}, QuietFor: time.Second,
	}
}

type leaseFaultsResult struct {
	Faults []leaseFigures // by set-up
	Quiet  []leaseLoad    // by quiet set-up
}

// leaseFigures are those of one set-up. Each time runs from a fault until all of the victim's work runs again.
type leaseFigures struct {
	Killed, Lost    sample
	Terms, Overlaps int
}

// leaseLoad is in calls a second.
type leaseLoad struct{ Busiest, Total float64 }

func (leaseFaults) String() string { return "leases on real processes and servers" }
func (leaseFaults) world() world   { return isolated }

func reportLeases(r *report) {
	dir, err := os.MkdirTemp("", "vigil-bench-")
	if err != nil {
		r.failures = append(r.failures, err)
		return
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r.leaseFaults.Program = filepath.Join(dir, "leasenode")
	r.lab.note("  building leasenode, which takes minutes the first time")
	if out, err := exec.Command("go", "build", "-o", r.leaseFaults.Program, "github.com/vigil-fd/vigil/bench/leasenode").CombinedOutput(); err != nil {
		r.failures = append(r.failures, fmt.Errorf("building leasenode: %w: %s", err, out))
		return
	}

	result, ok := measure(r, r.leaseFaults)
	if !ok {
		return
	}
	faults := table{{"", "processes", "holder killed", "sooner", "its host cut off", "trials of each", "terms that overlapped"}}
	for i, f := range result.Faults {
		s, sooner := r.leaseFaults.SetUps[i], ""
		if i > 0 {
			sooner = times(ratio(result.Faults[0].Killed.median(), f.Killed.median()))
		}
		faults.add(s.String(), count(s.Processes), f.Killed.medianAndLongest(), sooner, f.Lost.medianAndLongest(),
			fmt.Sprintf("%d, %d", len(f.Killed), len(f.Lost)), count(f.Overlaps)+" of "+count(f.Terms))
	}
	r.table(faults)

	quiet := table{{"while quiet, for " + duration(r.leaseFaults.QuietFor), "processes", "calls/s of the busiest", "calls/s at the store"}}
	for i, load := range result.Quiet {
		s := r.leaseFaults.QuietSetUps[i]
		quiet.add(s.String(), count(s.Processes), number(load.Busiest), number(load.Total))
	}
	r.table(quiet)
}
