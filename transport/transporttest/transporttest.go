// Package transporttest checks that a [vigil.Transport] keeps the contract on
// which detectors rely. A transport may lose, repeat and reorder packets, so the
// checks send again until one arrives. They allow ten seconds for anything to
// happen, and judge nothing by speed. Run them with -race.
//
// If the transport is a [vigil.Watcher], its evidence is checked too. Nothing tells
// when a Watch has connected, so those checks give it a second.
//
//	func TestConformance(t *testing.T) {
//		transporttest.Run(t, transporttest.Network{
//			Open: func(t *testing.T) (vigil.Transport, vigil.Addr) {
//				socket, err := udp.Listen("127.0.0.1:0")
//				require.NoError(t, err)
//				t.Cleanup(func() { _ = socket.Close() })
//				return socket, socket.Addr()
//			},
//		})
//	}
package transporttest

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vigil-fd/vigil"
)

// Network makes the transports under test. Only Open is required.
type Network struct {
	// Open returns a new transport, and the address at which the others that it
	// returns reach it. It closes the transport with t.Cleanup.
	Open func(t *testing.T) (vigil.Transport, vigil.Addr)

	// Stuck returns the address of a peer that takes connections and never
	// reads. Set it for a transport over streams, to check that such a peer
	// delays no other.
	Stuck func(t *testing.T) vigil.Addr

	// Pass lets time pass on a simulated network. Nil means real time.
	Pass func(time.Duration)

	// Exit ends the transport at an address as the exit of its process would:
	// closing it will often do. Set it for a [vigil.Watcher], to check what it
	// reports of an exit.
	Exit func(vigil.Addr)

	// Pause stops the process at an address for the rest of the check, and leaves
	// its kernel running. Set it for a [vigil.Watcher], if the test can do that.
	Pause func(vigil.Addr)

	// Sever makes the transport at an address look gone while its process lives on:
	// it closes that transport, or has a firewall reject its connections. Set it for a
	// [vigil.Watcher] that reports [vigil.ExitProven], to check that this gives no proof.
	Sever func(vigil.Addr)
}

// Run runs each check as a subtest, on transports of its own.
func Run(t *testing.T, network Network) {
	t.Helper()
	if network.Open == nil {
		t.Fatal("transporttest: Network.Open is nil: pass a function that makes a transport")
	}
	for _, c := range slices.Concat(checks, evidenceChecks) {
		t.Run(c.name, func(t *testing.T) {
			if err := c.run(t, network, 10*time.Second); err != nil {
				t.Error(err)
			}
		})
	}
}

type check struct {
	name string
	body func(*trial) error
}

// run gives the check a goroutine, so that a transport that deadlocks or panics
// fails one check rather than the whole test binary.
func (c check) run(t *testing.T, network Network, patience time.Duration) error {
	tr := newTrial(t, network, patience)
	verdict := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				verdict <- fmt.Errorf("panic: %v", cause)
			}
		}()
		err := c.body(tr)
		tr.stopAll()
		verdict <- errors.Join(tr.corruption(), err)
	}()
	select {
	case err := <-verdict:
		return err
	case <-time.After(2 * patience):
		return errors.New("a call of the transport, of a Watch or of stop did not return: none may block")
	}
}
