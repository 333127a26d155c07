// Command audit puts package lease on trial. Real processes hold one job and 64 shards, and write to
// a ledger that checks their tokens, while the audit kills, pauses, deadlocks, restarts and scales
// them. For each fault it prints the overlaps, the stale writes and the idle time.
//
//	go run ./examples/audit
//	go run ./examples/audit -postgres postgres://localhost/test
//
// It needs no server: without -postgres, the leases are in a temporary folder. worker.go is the part
// to copy into a service.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"time"
)

const (
	shards = 64
	job    = shards // the job's place in the ledger, after the shards
)

// settings are what the audit and its workers agree on.
type settings struct {
	Folder   string
	Postgres string
	TTL      time.Duration
}

func main() {
	log.SetFlags(0)
	runWorkerIfAsked()

	var s settings
	flag.StringVar(&s.Postgres, "postgres", "", "keep the leases in the table vigil_audit of the database at this `URL`")
	flag.DurationVar(&s.TTL, "ttl", 4*time.Second, "how long a holder that gives no sign keeps its leases")
	flag.Parse()
	if flag.NArg() > 0 {
		log.Fatalf("audit: unexpected argument %q: see -h", flag.Arg(0))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, s, os.Stdout)
	stop()
	if err != nil {
		log.Fatal("audit: ", err)
	}
}

// trial is one fault. It returns when the fault is over, and the audit then waits for the fleet to settle.
type trial struct {
	name    string
	inflict func(*fleet) error
}

var trials = []trial{
	{"kill the job's holder", func(f *fleet) error { return f.kill(f.holder()) }},
	{"scale from 3 to 6", func(f *fleet) error { return errors.Join(f.add(), f.add(), f.add()) }},
	{"kill the holder and restart it", func(f *fleet) error {
		victim := f.holder()
		return errors.Join(f.kill(victim), f.start(victim.id))
	}},
	{"stop the holder as planned", func(f *fleet) error { return f.stop(f.holder()) }},
	{"pause the holder past its TTL", pauseHolder},
	{"deadlock the holder's work", deadlockHolder},
	{"kill all but one", func(f *fleet) (err error) {
		for len(f.workers) > 1 && err == nil {
			err = f.kill(f.workers[len(f.workers)-1])
		}
		return err
	}},
}

func pauseHolder(f *fleet) error {
	if pauseSignal == nil {
		return errors.ErrUnsupported
	}
	victim := f.holder()
	if err := victim.cmd.Process.Signal(pauseSignal); err != nil {
		return err
	}
	return errors.Join(f.settleWithout(victim), victim.cmd.Process.Signal(resumeSignal))
}

func deadlockHolder(f *fleet) error {
	victim := f.holder()
	if _, err := fmt.Fprintln(victim.stdin, "deadlock"); err != nil {
		return err
	}
	return errors.Join(f.settleWithout(victim), f.kill(victim))
}

func run(ctx context.Context, s settings, out io.Writer) (err error) {
	if s.Folder, err = os.MkdirTemp("", "vigil-audit"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(s.Folder)) }()
	f := &fleet{ctx: ctx, settings: s}
	defer func() { err = errors.Join(err, f.close()) }()
	for range 4 {
		if err := f.add(); err != nil {
			return err
		}
	}
	if err := f.settleWithout(nil); err != nil {
		return err
	}

	fmt.Fprintf(out, "4 processes hold one job and %d shards, with a TTL of %v. Each lease's work writes every %v.\n\n", shards, s.TTL, writeEvery)
	const columns = "%-32s %6v %9v %13v %10v %12v\n"
	fmt.Fprintf(out, columns, "", "moves", "overlaps", "stale writes", "job idle", "shards idle")
	overlaps := f.ledger.takeTally().overlaps
	for _, t := range trials {
		err := t.inflict(f)
		if errors.Is(err, errors.ErrUnsupported) {
			fmt.Fprintf(out, "%-32s not possible on this system\n", t.name)
			continue
		}
		if err == nil {
			err = f.settleWithout(nil)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
		got := f.ledger.takeTally()
		overlaps += got.overlaps
		fmt.Fprintf(out, columns, t.name, got.moves, got.overlaps, got.stale, got.jobIdle.Round(time.Millisecond), got.shardIdle.Round(time.Millisecond))
	}
	if overlaps > 0 {
		return fmt.Errorf("two terms of one lease were valid at once, %d times", overlaps)
	}
	fmt.Fprint(out, `
No two terms of one lease were valid at once.
A stale write was made in a valid term, and arrived after a later term's. The ledger refused it by its token.
Idle time is the longest that a lease went from one term's last write to the next one's first.
`)
	return nil
}
