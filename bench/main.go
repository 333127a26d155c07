// Bench measures vigil beside memberlist and two Raft libraries, and writes the
// tables and the plot of bench/results.md.
//
// From the root of the repository:
//
//	go run ./bench                       # every section
//	go run ./bench -only raft,loss       # these sections' tables alone
//	go run ./bench -quick -out /tmp/try  # tiny sizes, to check the harness
//
// Each measurement runs in a process of its own, so one that fails costs only its
// row. The page is saved after every section.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

// simulationsAtOnce is how many simulated sections run at the same time. Each keeps
// one core busy, and the largest needs a few gigabytes.
const simulationsAtOnce = 2

// section is a part of the page that can be measured by itself.
type section struct {
	name string
	run  func(*report)
	// realTime marks a section that times real processes. It needs Linux and root, and
	// runs alone, because other work would delay them.
	realTime bool
	// servers marks a section that is skipped where PostgreSQL or Kubernetes is not installed.
	servers bool
}

// sections are in the order of running. The longest simulation starts first.
var sections = []section{
	{name: "processes", run: reportProcesses, realTime: true},
	{name: "raft", run: reportRaft, realTime: true},
	{name: "deadlocks", run: reportDeadlocks, realTime: true},
	{name: "leases", run: reportLeases, realTime: true, servers: true},
	{name: "pods", run: reportPods},
	{name: "thousand", run: reportThousand},
	{name: "sizes", run: reportSizes},
	{name: "size", run: reportSize},
	{name: "traffic", run: reportTraffic},
	{name: "joins", run: reportJoins},
	{name: "broadcast", run: reportBroadcast},
	{name: "starved", run: reportStarved},
	{name: "aged", run: reportAged},
	{name: "loss", run: reportLoss},
	{name: "quality", run: reportQuality},
}

func main() {
	workIfAsked()
	if err := run(os.Args[1:], os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string, progress io.Writer) error {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(progress)
	only := flags.String("only", "", "run only these `sections`, separated by commas: "+sectionNames())
	docs := flags.String("docs", "bench", "the `folder` that holds "+pageName)
	out := flags.String("out", "", "write the page and its plots to this `folder`, and leave -docs alone")
	quick := flags.Bool("quick", false, "use tiny sizes, whose figures mean little; needs -out")
	profiles := flags.String("profile", "", "write each measurement's CPU profile to this `folder`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: name sections with -only", flags.Arg(0))
	case *quick && *out == "":
		return errors.New("-quick would replace the published figures: name another folder with -out")
	}
	chosen, err := chooseSections(*only)
	if err != nil {
		return err
	}
	page, err := openPage(*docs, *out, chosen)
	if err != nil {
		return err
	}
	plan := fullPlan()
	if *quick {
		plan = quickPlan()
	}
	return runSections(chosen, plan, page, newLab(progress, *profiles))
}

func runSections(chosen []section, plan plan, page *page, lab *lab) error {
	failures := make([]error, len(chosen))
	runSection := func(i int) {
		s := chosen[i]
		lab.note("section %d of %d: %s", i+1, len(chosen), s.name)
		if err := servers.Installed(); s.servers && err != nil {
			lab.note("section %s is skipped, and keeps its old figures: %v", s.name, err)
			return
		}
		r := &report{plan: plan, lab: lab}
		err := r.fill(s)
		if err == nil {
			lab.note("section %s is done\n\n%s", s.name, r.text.String())
			err = page.replace(s.name, r.text.String(), r.plots)
		}
		if err := errors.Join(append(r.failures, err)...); err != nil {
			failures[i] = fmt.Errorf("section %s: %w", s.name, err)
		}
	}

	// A section that fails must not stop the others, so the group carries no error.
	var simulations errgroup.Group
	simulations.SetLimit(simulationsAtOnce)
	for i, s := range chosen {
		if s.realTime {
			_ = simulations.Wait()
			runSection(i)
			continue
		}
		simulations.Go(func() error {
			runSection(i)
			return nil
		})
	}
	_ = simulations.Wait()
	return errors.Join(failures...)
}

func chooseSections(list string) ([]section, error) {
	if list == "" {
		return sections, nil
	}
	var chosen []section
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(sections, func(s section) bool { return s.name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("-only names %q, which is no section: use %s", name, sectionNames())
		}
		chosen = append(chosen, sections[i])
	}
	return chosen, nil
}

func sectionNames() string {
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	return strings.Join(names, ", ")
}
