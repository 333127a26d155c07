package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vigil-fd/vigil/vigiltest"
)

// dataVariable names the folder whose traces/*.txt are measured round trips.
const dataVariable = "VIGIL_DATA"

// Blackouts come about once a minute. Their lengths have a Pareto distribution, so most are
// too short to notice and a few are very long.
const (
	betweenBlackouts = time.Minute
	shortestBlackout = 200 * time.Millisecond
	longestBlackout  = 30 * time.Second
	blackoutShape    = 1.2
)

// path is a network between two nodes.
type path struct {
	Name        string
	TraceFile   string
	Loss, Burst float64
	Blackouts   bool
	Holds       bool // a blackout delays packets until it ends, as TCP or a radio would
}

// paths returns the models, and the traces if there are any.
func paths() ([]path, error) {
	all := []path{
		{Name: "10% loss", Loss: 0.1},
		{Name: "5% loss in bursts of 4", Loss: 0.05, Burst: 4},
		{Name: "blackouts", Blackouts: true},
		{Name: "blackouts that hold packets", Blackouts: true, Holds: true},
	}
	folder := os.Getenv(dataVariable)
	if folder == "" {
		return all, nil
	}
	files, err := os.ReadDir(filepath.Join(folder, "traces"))
	if err != nil {
		return all, fmt.Errorf("$%s: %w", dataVariable, err)
	}
	for _, file := range files {
		if name, ok := strings.CutSuffix(file.Name(), ".txt"); ok {
			all = append(all, path{Name: name, TraceFile: filepath.Join(folder, "traces", file.Name())})
		}
	}
	return all, nil
}

// networks returns a function that makes the path anew. One seed gives the same blackouts, and
// the same part of a trace, whatever is sent.
func (p path) networks() (func(seed uint64) *vigiltest.Network, error) {
	channel := vigiltest.LAN()
	channel.Loss, channel.Burst = p.Loss, p.Burst
	if p.TraceFile != "" {
		text, err := os.ReadFile(p.TraceFile)
		if err != nil {
			return nil, err
		}
		if channel.Trace, err = vigiltest.ReadTrace(strings.NewReader(string(text))); err != nil {
			return nil, err
		}
		// A trace with minutes between its samples would hardly change within a trial.
		channel.Trace.Interval = min(channel.Trace.Interval, time.Second)
	}
	return func(seed uint64) *vigiltest.Network {
		net, channel := vigiltest.NewNetwork(seed), channel
		if p.Blackouts {
			channel.Shape = blackouts(rand.New(rand.NewPCG(seed, 1)), p.Holds)
		}
		net.SetChannel(channel)
		return net
	}, nil
}

// blackouts returns a Channel.Shape that loses or holds every packet, both ways, now and then.
func blackouts(random *rand.Rand, holds bool) func(time.Duration, []byte) (time.Duration, bool) {
	var from, until time.Duration
	return func(now time.Duration, _ []byte) (time.Duration, bool) {
		for now >= until {
			from = until + scale(betweenBlackouts, random.ExpFloat64())
			length := min(math.Pow(1-random.Float64(), -1/blackoutShape), ratio(longestBlackout, shortestBlackout))
			until = from + scale(shortestBlackout, length)
		}
		if now < from {
			return 0, false
		}
		return until - now, !holds
	}
}
