package main

import (
	"bufio"
	"encoding/json"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/transport/dual"
	"github.com/vigil-fd/vigil/transport/udp"
)

const (
	// nodeVariable holds the nodeSettings, in JSON, of the one node that this process is to be.
	nodeVariable = "VIGIL_BENCH_NODE"
	nodePort     = "7946"
)

// nodeSettings describe a node that has a process of its own.
type nodeSettings struct {
	Side  side
	ID    vigil.ID
	IP    string
	Peers []vigil.Peer // the seeds or, for omega, all nodes
}

// nodeEvent is a line that a node prints. It has one of Subject, Leader and Links.
type nodeEvent struct {
	At      time.Time
	Subject vigil.ID
	Alive   bool
	Leader  *vigil.ID
	Links   []vigil.ID // the answer to a line of input
}

// eventPrinter stamps each event as the library hands it to the application.
type eventPrinter struct{ mu sync.Mutex }

func (p *eventPrinter) print(e nodeEvent) {
	e.At = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(e); err != nil {
		exit(err)
	}
}

// follow prints a detector's verdicts, and its leaders if it has any.
func (p *eventPrinter) follow(d vigil.Detector) {
	if elector, ok := d.(vigil.Elector); ok {
		elector.OnLeader(func(leader vigil.ID) { p.print(nodeEvent{Leader: &leader}) })
	}
	d.Subscribe(func(e vigil.Event) {
		if e.Status != vigil.Unknown {
			p.print(nodeEvent{Subject: e.ID, Alive: e.Status == vigil.Trusted})
		}
	})
}

// beNodeIfAsked runs the node that the parent process asked for, if any, until its input ends.
func beNodeIfAsked() {
	text := os.Getenv(nodeVariable)
	if text == "" {
		return
	}
	var s nodeSettings
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		exit(err)
	}
	start, out := s.startDetector, new(eventPrinter)
	if s.Side.Library == libMemberlist {
		start = s.startMemberlist
	}
	if s.Side.Service {
		start = s.startService
	}
	links, err := start(out)
	if err != nil {
		exit(err)
	}
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		out.print(nodeEvent{Links: links()})
	}
	exit(nil)
}

func (s nodeSettings) seeds() (seeds []vigil.Addr) {
	for _, peer := range s.Peers {
		seeds = append(seeds, peer.Addr)
	}
	return seeds
}

// startMemberlist returns a function that lists the node's neighbours, which are all members.
func (s nodeSettings) startMemberlist(out *eventPrinter) (links func() []vigil.ID, err error) {
	cfg := s.Side.memberlistConfig(s.ID, nil)
	cfg.BindAddr = s.IP
	cfg.Events = events(func(subject vigil.ID, alive bool) { out.print(nodeEvent{Subject: subject, Alive: alive}) })
	m, err := newMemberlist(cfg, s.seeds())
	if err != nil {
		return nil, err
	}
	m.join()
	return func() []vigil.ID { return nodeIDs(m.list.Members()) }, nil
}

func nodeIDs(nodes []*memberlist.Node) (ids []vigil.ID) {
	for _, n := range nodes {
		ids = append(ids, vigil.ID(n.Name))
	}
	return ids
}

// startDetector returns a function that lists the node's neighbours.
func (s nodeSettings) startDetector(out *eventPrinter) (links func() []vigil.ID, err error) {
	cfg := vigil.Config{ID: s.ID}
	if s.Side.Evidence {
		cfg.Transport, err = dual.Listen(s.IP+":"+nodePort, nil)
	} else {
		cfg.Transport, err = udp.Listen(s.IP + ":" + nodePort)
	}
	if err != nil {
		return nil, err
	}
	var d vigil.Detector
	if s.Side.Library == libOmega {
		cfg.Peers = s.Peers
		d, err = omega.Start(cfg, &omega.Options{Quorum: len(s.Peers)/2 + 1})
	} else {
		d, err = s.Side.startDetector(cfg, s.seeds())
	}
	if err != nil {
		return nil, err
	}
	out.follow(d)
	return func() (ids []vigil.ID) {
		for _, link := range d.Stats().Links {
			ids = append(ids, link.ID)
		}
		return ids
	}, nil
}
