// Cluster runs five processes on loopback, each a node of package cluster. The leader's job writes
// to a store that checks its token. The program shows what becomes of a leader that is killed,
// paused, deadlocked or shut down. It exits 1 if a node gives a wrong verdict, or a stale write
// lands. Windows cannot pause a process, so that part is left out there.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/vigil-fd/vigil"
)

func main() {
	err := runNodeIfAsked()
	if err == nil {
		// The nodes are ended before this process is, even one that is paused.
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, os.Stdout)
		stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	fmt.Fprintln(out, "Five processes on loopback, at the defaults. The leader writes to a store that checks its token.")
	f := newFleet(ctx, out)
	defer f.close()
	for _, scene := range []func(*fleet) error{startFive, killTheLeader, pauseTheLeader, deadlockTheLeader, stopTheLeader} {
		if err := scene(f); err != nil {
			return err
		}
	}
	audit, err := f.store.verdict()
	fmt.Fprintf(out, "\nEvery verdict was right.\n%s\n", audit)
	return err
}

func startFive(f *fleet) error {
	f.announce("start a, b, c, d and e")
	for _, id := range []vigil.ID{"a", "b", "c", "d", "e"} {
		if err := f.start(id); err != nil {
			return err
		}
	}
	return f.expectNewLeader(allAreTrusted(f), allAreVoters(f))
}

func killTheLeader(f *fleet) error {
	victim := f.leader()
	f.announce("kill the leader, %s", victim)
	if err := f.kill(victim); err != nil {
		return err
	}
	if err := f.expectNewLeader(is(victim, "suspected")); err != nil {
		return err
	}
	f.announce("start %s again", victim)
	if err := f.start(victim); err != nil {
		return err
	}
	return f.expect(allAreTrusted(f), oneLeads(f), allAreVoters(f))
}

func pauseTheLeader(f *fleet) error {
	sleeper := f.leader()
	f.announce("pause the leader, %s", sleeper)
	if pauseSignal == nil {
		fmt.Fprintln(f.out, "  left out, because this system has no signal that pauses a process")
		return nil
	}
	if err := f.setPaused(sleeper, true); err != nil {
		return err
	}
	if err := f.expectNewLeader(is(sleeper, "paused, and still trusted")); err != nil {
		return err
	}
	f.announce("resume %s", sleeper)
	if err := f.setPaused(sleeper, false); err != nil {
		return err
	}
	return f.expect(allAreTrusted(f), oneLeads(f))
}

// deadlockTheLeader stops its job just after it has found its term valid. When the job is released,
// it makes that write all the same, and only the token keeps it out of the store.
func deadlockTheLeader(f *fleet) error {
	stuck := f.leader()
	f.announce("deadlock the job of the leader, %s, which has a watchdog of 2 s", stuck)
	if err := f.command(stuck, deadlockCommand); err != nil {
		return err
	}
	anotherLeads := func(r report) string { return describeIf(r.Leader != stuck && r.Leader != "", "%s leads", r.Leader) }
	if err := f.expect(is(stuck, "unhealthy"), anotherLeads); err != nil {
		return err
	}
	if err := f.awaitWrite(); err != nil {
		return err
	}

	f.announce("release the job of %s", stuck)
	before := f.store.staleRefused + f.store.staleLanded
	if err := f.command(stuck, releaseCommand); err != nil {
		return err
	}
	if err := f.until(func() bool { return f.store.staleRefused+f.store.staleLanded > before }); err != nil {
		return err
	}
	f.say("its last write reaches the store, with the old token")
	return f.expect(allAreTrusted(f))
}

func stopTheLeader(f *fleet) error {
	leaver := f.leader()
	f.announce("shut the leader down, %s", leaver)
	if err := f.stop(leaver); err != nil {
		return err
	}
	return f.expectNewLeader(is(leaver, "gone, by its own word"))
}

// outcome returns a description if it holds of a node's report, and otherwise "". It has been
// reached when every running node gives the same description.
type outcome func(report) string

func describeIf(holds bool, format string, args ...any) string {
	if !holds {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

func is(id vigil.ID, verdict string) outcome {
	return func(r report) string { return describeIf(r.verdict(id) == verdict, "%s is %s", id, verdict) }
}

func allAreTrusted(f *fleet) outcome {
	return func(r report) string {
		all := true
		for id := range f.running {
			all = all && r.verdict(id) == "trusted"
		}
		return describeIf(all, "all %d are trusted", len(f.running))
	}
}

func oneLeads(f *fleet) outcome {
	return func(r report) string { return describeIf(f.running[r.Leader] != nil, "%s leads", r.Leader) }
}

func allAreVoters(f *fleet) outcome {
	return func(r report) string {
		return describeIf(len(r.Voters) == len(f.running), "all %d vote", len(r.Voters))
	}
}

// patience is how long an outcome may take. It is far more than any should, for a busy machine.
const patience = 30 * time.Second
