package main

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/ttl"
)

// library is a failure detector, by the name that the tables give it.
type library string

const (
	libTTL        library = "ttl"
	libAddPath    library = "addpath"
	libCluster    library = "cluster"
	libOmega      library = "omega"
	libMemberlist library = "memberlist"
)

// The libraries at their defaults.
var (
	defaultMemberlist = side{Library: libMemberlist}
	defaultTTL        = side{Library: libTTL}
	defaultAddPath    = side{Library: libAddPath}
)

// clusterKey is the key of every side that encrypts.
var clusterKey = bytes.Repeat([]byte{7}, 32)

// side is a library and its settings. Zero means the default.
type side struct {
	Library      library
	Interval     time.Duration // memberlist: between probes
	Timeout      time.Duration // not for memberlist
	UDPOnly      bool          // memberlist: no fallback ping over TCP
	Uncompressed bool          // memberlist: spares a large simulation the CPU of compressing, but inflates the bytes
	Encrypted    bool
	Evidence     bool          // vigil: on transport/dual, or the simulator's model of it
	MaxPause     time.Duration // ttl and addpath
	Service      bool          // cluster, as a real process: it runs the service of service.go
	Watchdog     time.Duration // of that service; 0: it has no Health
}

func (s side) String() string {
	name := string(s.Library)
	if s.UDPOnly {
		name += ", UDP alone"
	}
	if s.Evidence && s.Library != libCluster {
		name += " on `dual`"
	}
	if s.Timeout > 0 {
		name += fmt.Sprintf(", `Timeout` %s", duration(s.Timeout))
	}
	return name
}

func (s side) world() world {
	if s.Library == libMemberlist {
		return bubbled
	}
	return simulated
}

// interval is the side's own unit of time. Every library's default is a second.
func (s side) interval() time.Duration { return cmp.Or(s.Interval, time.Second) }

// startDetector starts one of vigil's membership detectors.
func (s side) startDetector(cfg vigil.Config, seeds []vigil.Addr) (d vigil.Detector, err error) {
	cfg.Interval, cfg.Timeout = s.Interval, s.Timeout
	if s.Encrypted {
		if cfg.Keyring, err = vigil.NewKeyring(clusterKey); err != nil {
			return nil, err
		}
	}
	switch s.Library {
	case libTTL:
		return ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: seeds}, MaxPause: s.MaxPause})
	case libAddPath:
		return addpath.Start(cfg, &addpath.Options{Join: &vigil.Join{Seeds: seeds}, MaxPause: s.MaxPause})
	case libCluster:
		return vigilcluster.Start(cfg, &vigilcluster.Options{Seeds: seeds, MaxPause: s.MaxPause})
	}
	return nil, fmt.Errorf("%q is not a membership detector of vigil", s.Library)
}

// member is a running node of any library.
type member interface {
	// trust returns a test of whether the node now takes another to be alive.
	trust() func(vigil.ID) bool
	// known returns how many nodes it has heard of, itself included, while none has failed.
	known() int
	Close() error
}

type detectorMember struct{ vigil.Detector }

func (d detectorMember) trust() func(vigil.ID) bool {
	return func(id vigil.ID) bool { return d.Status(id) == vigil.Trusted }
}

func (d detectorMember) known() int { return d.View().Len() }
