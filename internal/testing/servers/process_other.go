//go:build !linux

package servers

import (
	"os/exec"
	"syscall"
)

func loopbackHost() string { return "127.0.0.1" }

func endWithParent(*exec.Cmd, syscall.Signal) {}

func dropRoot(*exec.Cmd, ...string) error { return nil }
