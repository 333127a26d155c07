// Package doctor finds out why a node cannot join. It tries each seed as the node would, one
// layer at a time: the name, UDP, TCP, the key and cluster name, and the size of packets.
package doctor

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/internal/command/terminal"
	"github.com/vigil-fd/vigil/internal/wire"
)

// protocols are those that answer a link.Inquiry.
var protocols = []string{"cluster", "ttl", "addpath"}

// maxParallel bounds the endpoints that are examined at once. Each takes a few sockets.
const maxParallel = 16

// Patient is the settings of the node that cannot join.
type Patient struct {
	ID        vigil.ID
	Protocol  string
	Cluster   string
	Keyring   *vigil.Keyring // or nil
	Transport string         // udp, tcp or dual
	Listen    string         // empty if it is not known
	Seeds     []vigil.Addr

	SeedStatus *remote.Node // a seed's status page, or nil

	// runningEpoch is that of the node itself, if it runs while it is examined, and otherwise 0.
	runningEpoch uint64
}

// Check returns an error, in terms of flags, if p cannot be examined.
func (p *Patient) Check() error {
	switch {
	case !slices.Contains(protocols, p.Protocol):
		return fmt.Errorf("-algorithm %s cannot be examined, unlike %s: read the problems in the agent's log", p.Protocol, strings.Join(protocols, ", "))
	case !slices.Contains([]string{"udp", "tcp", "dual"}, p.Transport):
		return fmt.Errorf("-transport %q is unknown: use udp, tcp or dual", p.Transport)
	case len(p.Seeds) == 0:
		return errors.New("there is no seed to try: give the agent's -seeds")
	case len(p.ID) == 0 || len(p.ID) > vigil.MaxIDLen:
		return fmt.Errorf("-id is %d bytes long: use 1 to %d", len(p.ID), vigil.MaxIDLen)
	case p.Keyring != nil:
		return wire.CanSeal()
	}
	return nil
}

// grade says how much a finding matters.
type grade uint8

const (
	fine   grade = iota
	note         // worth knowing, and perhaps as it should be
	warn         // a fault, in spite of which the node can join
	broken       // the node cannot join by this endpoint
)

func (g grade) String() string { return [...]string{"ok", "note", "WARN", "FAIL"}[g] }

// finding is the result of one check.
type finding struct {
	grade       grade
	check, text string
}

// section is the findings about a seed's name, or about one of its endpoints.
type section struct {
	title      string
	isEndpoint bool
	findings   []finding
}

func (s *section) add(g grade, check, format string, args ...any) {
	s.findings = append(s.findings, finding{g, check, fmt.Sprintf(format, args...)})
}

func (s *section) worst() (worst grade) {
	for _, f := range s.findings {
		worst = max(worst, f.grade)
	}
	return worst
}

// Examine writes a report on p, which must have passed Check, and says whether nothing is wrong.
func Examine(p *Patient, w io.Writer) (healthy bool) {
	var sections []*section
	local := p.examineLocalPort()
	if len(local.findings) > 0 {
		sections = append(sections, local)
	}
	var visits errgroup.Group
	visits.SetLimit(maxParallel)
	for _, seed := range p.Seeds {
		name, endpoints := resolve(seed)
		if name != nil {
			sections = append(sections, name)
		}
		for _, endpoint := range endpoints {
			s := &section{title: endpoint.String(), isEndpoint: true}
			sections = append(sections, s)
			visits.Go(func() error {
				p.examineEndpoint(s, endpoint)
				return nil
			})
		}
	}
	_ = visits.Wait() // a visit reports in its section, and returns no error
	return report(w, sections, local.worst() < broken)
}

func report(w io.Writer, sections []*section, canListen bool) (healthy bool) {
	healthy = true
	canJoin := false
	for _, s := range sections {
		fmt.Fprintln(w, terminal.Line(s.title))
		for _, f := range s.findings {
			fmt.Fprintf(w, "  %-4s  %-12s  %s\n", f.grade, f.check, terminal.Line(f.text))
		}
		healthy = healthy && s.worst() < warn
		canJoin = canJoin || (s.isEndpoint && s.worst() < broken)
	}
	switch {
	case healthy:
		fmt.Fprintln(w, "\nThis node can join.")
	case canJoin && canListen:
		fmt.Fprintln(w, "\nThis node can join, in spite of the faults above.")
	default:
		fmt.Fprintln(w, "\nThis node cannot join.")
	}
	return healthy
}

// checkListen catches a node that listens on loopback, as an agent does by default, and has a seed elsewhere.
func (p *Patient) checkListen(s *section, seed netip.AddrPort) {
	local, err := netip.ParseAddrPort(p.Listen)
	onLoopback := (err == nil && local.Addr().IsLoopback()) || strings.HasPrefix(p.Listen, "localhost:")
	switch {
	case seed.Addr().IsLoopback():
	case p.Listen == "":
		s.add(note, "listen", "an agent needs -listen :7946 to reach this seed, since by default it stays on loopback")
	case onLoopback:
		s.add(broken, "listen", "-listen is %s, from which no other machine can be reached: use -listen :7946", p.Listen)
	}
}
