//go:build !linux

package main

import (
	"errors"
	"os/exec"
)

func canIsolate() error { return errors.New("it needs Linux") }

func isolate(*exec.Cmd) {}

func (realFaults) run() (realFaultsResult, error) { return realFaultsResult{}, canIsolate() }

func (leaseFaults) run() (leaseFaultsResult, error) { return leaseFaultsResult{}, canIsolate() }

func (raftFaults) run() (raftFaultsResult, error) { return raftFaultsResult{}, canIsolate() }

func (deadlocks) run() (deadlocksResult, error) { return deadlocksResult{}, canIsolate() }
