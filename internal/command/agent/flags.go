package agent

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/command/doctor"
	"github.com/vigil-fd/vigil/internal/command/remote"
)

const exampleUsage = `Agent runs one vigil node, and prints what it learns.

Three nodes that find each other, and a page at http://127.0.0.1:8080/:
  agent -id a -seeds 127.0.0.1:7946 -status 127.0.0.1:8080
  agent -id b -seeds 127.0.0.1:7946 -listen 127.0.0.1:7947
  agent -id c -seeds 127.0.0.1:7946 -listen 127.0.0.1:7948

An election on three machines, with the same command on each:
  openssl rand -base64 32 > vigil.key    # once, then copy it
  agent -algorithm omega -listen :7946 -key-file vigil.key -state-dir state \
        -quorum 2 -peers a=a.example:7946,b=b.example:7946,c=c.example:7946 -id a

SIGHUP reads the key and policy files again. SIGTERM or Ctrl-C leaves the cluster.

Algorithms:
`

const commandUsage = `Usage: vigil agent [flags]

Agent runs one node, and prints what it learns.

Three nodes that find each other and elect a leader, and a page at http://127.0.0.1:8080/:
  vigil agent -id a -status 127.0.0.1:8080
  vigil agent -id b -seeds 127.0.0.1:7946 -listen 127.0.0.1:7947
  vigil agent -id c -seeds 127.0.0.1:7946 -listen 127.0.0.1:7948

A fleet, with the same command on each machine:
  vigil keygen > vigil.key    # once, then copy it
  vigil agent -listen :7946 -seeds a.example:7946,b.example:7946 -key-file vigil.key

A flag that is left out is read from its variable, such as VIGIL_KEY_FILE for -key-file.
SIGHUP reads the key and policy files again. SIGTERM or Ctrl-C leaves the cluster.

Algorithms:
`

// settings holds the flags' values.
type settings struct {
	isCommand bool // the program is vigil agent, and not examples/agent

	environ          []string // nil for examples/agent
	fromEnvironment  []string // the flags that variables gave
	unknownVariables []string

	id, algorithm, cluster, meta  string
	transport                     string
	listen, advertise, status     string
	keyFile, policyFile, stateDir string
	peers                         []vigil.Peer
	seeds                         []vigil.Addr
	members                       []vigil.ID
	interval, timeout, maxPause   time.Duration
	quorum                        int
	json                          bool
	logLevel                      slog.Level

	// Only vigil agent has flags for these.
	tags             map[string]string
	expect, priority int
	minorityAfter    time.Duration
	allowRemove      bool
	role             cluster.Role
	adminTokenFile   string
	check            string
	checkEvery       time.Duration
}

func (s *settings) flags() *flag.FlagSet {
	f := flag.NewFlagSet("agent", flag.ContinueOnError)
	host, _ := os.Hostname() // if there is none, Start asks for -id
	f.StringVar(&s.id, "id", host, "this node's `name`, unique and the same after a restart")
	f.StringVar(&s.algorithm, "algorithm", s.algorithms()[0].name, "the detector's `name`, from the list above")
	f.StringVar(&s.listen, "listen", doctor.DefaultListen, "the `address` to listen on; \":7946\" lets other machines in")
	f.StringVar(&s.transport, "transport", "udp", "the transport's `name`: udp, tcp, or dual for both; tcp and dual know of an exit at once")
	f.Func("peers", "fixed neighbours, as a `list` such as b=10.0.0.2:7946,c=10.0.0.3:7946; may include this node", eachItem(twoAddrs, s.addPeer))
	f.Func("seeds", "a `list` of addresses through which to find the cluster (ttl, addpath)", eachItem(twoAddrs, appendTo(&s.seeds)))
	f.StringVar(&s.advertise, "advertise", "", "the `address` at which others reach this node, if not where they see it (ttl, addpath)")
	f.Func("members", "a `list` of all IDs; others are refused (ttl, addpath, omega)", eachItem(twoIDs, appendTo(&s.members)))
	f.StringVar(&s.meta, "meta", "", "`text` that every member learns (ttl, addpath)")
	f.StringVar(&s.cluster, "cluster", "", "the cluster's `name`; packets of another are dropped")
	f.DurationVar(&s.interval, "interval", 0, "the `time` between heartbeats (default 1s; omega 100ms)")
	f.DurationVar(&s.timeout, "timeout", 0, "the `time` of silence before a verdict (default 2s; omega 500ms; impact 800ms; scales with -interval)")
	f.DurationVar(&s.maxPause, "max-pause", 0, "the `time` for which a paused process stays trusted; needs -transport tcp or dual (ttl, addpath; default none)")
	f.StringVar(&s.keyFile, "key-file", "", "a `file` of keys in base64 or hex, one a line; the first encrypts, and all decrypt")
	f.StringVar(&s.stateDir, "state-dir", "", "the `folder` in which omega keeps this node's rank through restarts")
	f.IntVar(&s.quorum, "quorum", 0, "the `number` of nodes that omega must hear to name a leader; a majority is usual")
	f.StringVar(&s.policyFile, "policy", "", "a JSON `file` such as [{\"impacts\": {\"a\": 2, \"b\": 1}, \"threshold\": 2}] (impact, ttl, addpath)")
	f.StringVar(&s.status, "status", "", "the TCP `address` of the status page, such as 127.0.0.1:8080 (default none)")
	f.TextVar(&s.logLevel, "log-level", slog.LevelInfo, "the least `level` to log: debug for links and timeouts, info for verdicts, warn for problems")
	f.BoolVar(&s.json, "json", false, "print events and the log as JSON lines")
	if s.isCommand {
		s.addCommandFlags(f)
	}
	return f
}

// addCommandFlags adds the flags that examples/agent lacks, and describes what the others do with cluster.
func (s *settings) addCommandFlags(f *flag.FlagSet) {
	f.Func("tags", "a `list` that every member learns, such as zone=a,role=cache (cluster)", s.addTags)
	f.Func("tag", "one `key=value` whose value may hold commas, semicolons and spaces; may be repeated (cluster)", s.addTag)
	f.TextVar(&s.role, "role", cluster.RoleFull, "this node's `role`: full votes, may lead and owns keys; witness only votes; worker only owns keys; observer only looks on (cluster)")
	f.IntVar(&s.expect, "expect", 0, "the `number` of members that the first election waits for (cluster; default 1)")
	f.IntVar(&s.priority, "priority", 0, "the member with the highest `number` is preferred when a leader is chosen (cluster)")
	f.DurationVar(&s.minorityAfter, "minority-after", 0, "the `time` after which a side with no majority elects a leader of its own (cluster; default never)")
	f.BoolVar(&s.allowRemove, "allow-remove", false, "let whoever reaches -status use vigil remove, with no token (cluster)")
	f.StringVar(&s.adminTokenFile, remote.TokenFileFlag, "", "a `file` with the token that vigil remove and vigil resign must present; or set "+remote.TokenVariable+" to the token")
	f.StringVar(&s.check, "check", "", "the `URL` or TCP address of the program beside this agent; while that fails, this node is unhealthy")
	f.DurationVar(&s.checkEvery, "check-every", defaultCheckEvery, "the `time` between probes of -check, and the longest that one may take")

	for _, name := range []string{"seeds", "advertise", "policy"} {
		f.Lookup(name).Usage = strings.Replace(f.Lookup(name).Usage, "ttl, ", "cluster, ttl, ", 1)
	}
	f.Lookup("meta").Usage = "`text` that every member learns (ttl, addpath; with cluster it is the tag meta)"
	f.Lookup("max-pause").Usage = "the `time` for which a paused process stays trusted; needs -transport tcp or dual (cluster, default 15s; ttl and addpath, default none)"
	f.Lookup("status").Usage = "the TCP `address` of the status page and of /metrics, such as 127.0.0.1:8080 (default none)"
	f.Lookup("transport").Usage += " (default dual with cluster, and otherwise udp)"
	f.Lookup("transport").DefValue = ""
}

// parse reads the command line and the environment. For -h it writes to help, and returns flag.ErrHelp.
func (s *settings) parse(args []string, help io.Writer) error {
	f := s.flags()
	others, err := ParseInterspersed(f, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		s.printUsage(f, help)
		return err
	case err != nil:
		return err
	case len(others) > 0:
		return fmt.Errorf("unexpected argument %q: separate a list's items with commas, and see -h", others[0])
	}
	return s.complete(f)
}

// ParseInterspersed parses flags wherever they stand, up to a "--", and returns the other
// arguments. It prints nothing, so that a mistake gets one line and not the whole usage.
func ParseInterspersed(f *flag.FlagSet, args []string) (others []string, err error) {
	f.SetOutput(io.Discard)
	for len(args) > 0 {
		if err := f.Parse(args); err != nil {
			return nil, fmt.Errorf("%w; see -h", explainParseError(f, "", err))
		}
		parsed, rest := args[:len(args)-f.NArg()], f.Args()
		flagsEnded := len(parsed) > 0 && parsed[len(parsed)-1] == "--"
		if flagsEnded || len(rest) == 0 {
			return append(others, rest...), nil
		}
		others, args = append(others, rest[0]), rest[1:]
	}
	return others, nil
}

// complete fills in what the command line left out, and checks the whole.
func (s *settings) complete(f *flag.FlagSet) error {
	if err := s.readEnvironment(f); err != nil {
		return err
	}
	if s.algorithm == "cluster" && !isGiven(f, "transport") {
		s.transport = "dual"
	}
	return s.checkFits(f)
}

func (s *settings) printUsage(f *flag.FlagSet, w io.Writer) {
	usage := exampleUsage
	if s.isCommand {
		usage = commandUsage
	}
	fmt.Fprint(w, usage)
	for _, a := range s.algorithms() {
		fmt.Fprintf(w, "  %-17s %s\n", a.name, a.summary)
	}
	fmt.Fprintln(w, "\nFlags:")
	f.SetOutput(w)
	f.PrintDefaults()
}

// checkFits refuses a flag that would silently do nothing.
func (s *settings) checkFits(f *flag.FlagSet) error {
	chosen, err := s.chosenAlgorithm()
	if err != nil {
		return err
	}
	f.Visit(func(given *flag.Flag) {
		takes := func(a algorithm) bool { return slices.Contains(a.flags, given.Name) }
		switch {
		case !takes(chosen) && slices.ContainsFunc(s.algorithms(), takes):
			err = fmt.Errorf("-%s does not apply to -algorithm %s: leave it out", given.Name, chosen.name)
		case given.Name == "max-pause" && s.maxPause > 0 && s.transport == "udp":
			err = errors.New("-max-pause has no effect over udp: add -transport dual")
		case given.Name == "allow-remove" && s.allowRemove && s.status == "":
			err = errors.New("-allow-remove has no effect without -status: add -status 127.0.0.1:8080")
		case given.Name == remote.TokenFileFlag && s.adminTokenFile != "" && s.status == "":
			err = fmt.Errorf("-%s has no effect without -status: add -status 127.0.0.1:8080", given.Name)
		case given.Name == "check-every" && s.check == "":
			err = errors.New("-check-every has no effect without -check: add the program's URL or TCP address")
		case given.Name == "check-every" && s.checkEvery < leastCheckEvery:
			err = fmt.Errorf("-check-every is %v: use %v or more", s.checkEvery, leastCheckEvery)
		case given.Name == "key-file" && s.keyFile == "": // an unset variable must not turn encryption off
			err = errors.New("-key-file is empty: name a file, or leave the flag out")
		}
	})
	return err
}

var (
	// fieldName matches a setting as the library names it, such as Config.Peers[2].Addr.
	fieldName = regexp.MustCompile(`\b(?:Config|Options|Join)(?:\.Join)?\.(\w+)(?:\[\d+\])?(?:\.(?:ID|Addr))?`)
	// flagNames has the flags that are not their field's name in lower case.
	flagNames = map[string]string{"Store": "state-dir", "Keyring": "key-file", "MaxPause": "max-pause", "MinorityAfter": "minority-after"}
)

// inFlags puts a message on one line, and names flags where the library names fields.
func (s *settings) inFlags(message string) string {
	line := strings.NewReplacer("\n", " ", "\r", " ").Replace(message)
	flags := (&settings{isCommand: s.isCommand}).flags() // a set of its own, since making one resets the values
	return fieldName.ReplaceAllStringFunc(line, func(match string) string {
		field := fieldName.FindStringSubmatch(match)[1]
		name := cmp.Or(flagNames[field], strings.ToLower(field))
		if flags.Lookup(name) == nil {
			return match // the agent has no flag for it
		}
		return "-" + name
	})
}
