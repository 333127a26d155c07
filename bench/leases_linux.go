package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

// leaseLab is what the fleets of one run share.
type leaseLab struct {
	program    string
	postgres   *servers.PostgresServer
	kubernetes *servers.KubernetesServer
	kubeconfig string
	fleets     int

	// cores is held while a process starts, and while a takeover that needs only
	// milliseconds is timed, so that the first does not slow the second.
	cores sync.Mutex
}

func (j leaseFaults) run() (result leaseFaultsResult, err error) {
	lab := &leaseLab{program: j.Program}
	if err := raiseLoopback(); err != nil {
		return result, err
	}
	if lab.postgres, err = servers.StartPostgres(); err != nil {
		return result, err
	}
	defer lab.postgres.Stop()
	if lab.kubernetes, err = servers.StartKubernetes(); err != nil {
		return result, err
	}
	defer lab.kubernetes.Stop()
	if lab.kubeconfig, err = lab.kubernetes.Kubeconfig(lab.kubernetes.Token, "default"); err != nil {
		return result, err
	}

	var faultErr, quietErr error
	result.Faults, faultErr = j.measureFaults(lab)
	result.Quiet, quietErr = j.measureQuiet(lab)
	return result, errors.Join(faultErr, quietErr)
}

// measureFaults gives each fault of each set-up a fleet of its own, and runs all at once.
func (j leaseFaults) measureFaults(lab *leaseLab) ([]leaseFigures, error) {
	var lanes errgroup.Group
	figures, fleets := make([]leaseFigures, len(j.SetUps)), make([][2]*leaseFleet, len(j.SetUps))
	for i, s := range j.SetUps {
		killed, cutOff := lab.newFleet(s), lab.newFleet(s)
		fleets[i] = [2]*leaseFleet{killed, cutOff}
		lanes.Go(func() error {
			return killed.run(func() error { return j.repeat(killed, j.Kills, killed.kill, &figures[i].Killed) })
		})
		lanes.Go(func() error {
			return cutOff.run(func() error { return j.repeat(cutOff, j.Losses, cutOff.cutOff, &figures[i].Lost) })
		})
	}
	err := lanes.Wait()
	for i, pair := range fleets {
		for _, f := range pair {
			figures[i].Terms += f.log.terms()
			figures[i].Overlaps += f.log.overlaps()
		}
	}
	return figures, err
}

func (j leaseFaults) repeat(f *leaseFleet, trials int, fault func() (time.Duration, error), times *sample) error {
	for end := time.Now().Add(j.For); ; {
		// The fault may come at any point between two renewals.
		time.Sleep(rand.N(f.period()))
		took, err := fault()
		if err != nil {
			return err
		}
		*times = append(*times, took)
		if len(*times) == trials || time.Now().After(end) {
			return nil
		}
		if err := f.refill(); err != nil {
			return err
		}
	}
}

func (j leaseFaults) measureQuiet(lab *leaseLab) ([]leaseLoad, error) {
	var lanes errgroup.Group
	loads := make([]leaseLoad, len(j.QuietSetUps))
	for i, s := range j.QuietSetUps {
		f := lab.newFleet(s)
		lanes.Go(func() error {
			return f.run(func() error {
				time.Sleep(j.QuietFor / 4) // for the last processes to learn of the last moves
				before := f.calls()
				time.Sleep(j.QuietFor)
				for p, calls := range f.calls() {
					rate := float64(calls-before[p]) / j.QuietFor.Seconds()
					loads[i] = leaseLoad{max(loads[i].Busiest, rate), loads[i].Total + rate}
				}
				return nil
			})
		})
	}
	return loads, lanes.Wait()
}

func (lab *leaseLab) createNamespace(name string) error {
	_, err := lab.kubernetes.Call(http.MethodPost, "/api/v1/namespaces", "application/yaml", fmt.Sprintf("metadata: {name: %s}", name))
	return err
}
