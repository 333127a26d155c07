//go:build !unix

package main

import "os"

// These are nil, because this system has no such signals.
var pauseSignal, resumeSignal os.Signal
