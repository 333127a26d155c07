//go:build !linux

package main

import "time"

var processStart = time.Now()

// threadTime goes by the wall clock, which on an idle machine advances as a busy thread's CPU does.
func threadTime() time.Duration { return time.Since(processStart) }
