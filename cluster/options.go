package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
)

const (
	defaultMaxPause = 15 * time.Second
	defaultDrain    = 15 * time.Second
)

// Options holds the settings beyond [vigil.Config].
type Options struct {
	// Listen is an address such as ":7946". With a nil Config.Transport, the node opens a dual
	// transport there, which takes that port for both UDP and TCP, and closes it itself.
	Listen string

	// Seeds are where the node first looks for the others. One list can serve all nodes, and a name
	// may stand for several addresses. Only a node that is among its own seeds, or has none, holds
	// a cluster's first election, and only after 3 × Timeout without hearing of one.
	Seeds []vigil.Addr

	// Advertise is where the others reach this node. If it is empty, that is where they see it.
	Advertise vigil.Addr

	// Tags are this node's first tags. See [Node.SetTags].
	Tags map[string]string

	// MaxPause is how long a process that is only paused stays a member; 0 means 15 s. It needs a
	// transport that is a [vigil.Watcher]. A paused leader loses the lead after Timeout all the same.
	MaxPause time.Duration

	// Expect is how many members the first election waits for, this node included; 0 means 1. It
	// keeps a seed that restarts behind a partition from taking that for a first start.
	Expect int

	// Priority says who is preferred when a leader is chosen: the highest. It deposes nobody.
	Priority int

	// MinorityAfter, if set, lets a side that has had no majority for this long elect a leader
	// of its own. If the others are still running, there are then two.
	MinorityAfter time.Duration

	// Role says whether this node votes, may lead, and owns keys. The zero Role does all three.
	Role Role

	// Drain is how long a planned hand-over waits for the leader's work to return. 0 means 15 s,
	// and a negative value not at all. An unhealthy leader waits for Timeout at most.
	Drain time.Duration
}

// check returns the error for the first bad setting.
func (o *Options) check(cfg vigil.Config) error {
	switch {
	case cfg.Transport == nil && o.Listen == "":
		return errors.New(`Options.Listen is empty: give an address such as ":7946", or set Config.Transport`)
	case cfg.Transport != nil && o.Listen != "":
		return errors.New("both Options.Listen and Config.Transport are set: use one of them")
	case o.Expect < 0 || o.Expect > vigil.MaxMembers:
		return fmt.Errorf("Options.Expect is %d: use 1 to %d, or 0 for 1", o.Expect, vigil.MaxMembers)
	case o.Priority < math.MinInt32 || o.Priority > math.MaxInt32:
		return fmt.Errorf("Options.Priority is %d: use %d to %d", o.Priority, math.MinInt32, math.MaxInt32)
	case o.MinorityAfter < 0 || o.MinorityAfter > engine.MaxTimeout:
		return fmt.Errorf("Options.MinorityAfter is %v: use up to %v, or 0 for never", o.MinorityAfter, engine.MaxTimeout)
	case !o.Role.valid():
		return fmt.Errorf("Options.Role is %d: use RoleFull, RoleWitness, RoleWorker or RoleObserver", o.Role)
	case o.Drain > engine.MaxTimeout:
		return fmt.Errorf("Options.Drain is %v: use up to %v", o.Drain, engine.MaxTimeout)
	}
	return nil
}

func (o *Options) drain() time.Duration { return max(cmp.Or(o.Drain, defaultDrain), 0) }

// checkAddrs does what membership would, so that an error names this package's fields.
func (o *Options) checkAddrs(transport vigil.Transport) error {
	for i, seed := range o.Seeds {
		if err := engine.CheckAddr(fmt.Sprintf("Options.Seeds[%d]", i), seed, transport); err != nil {
			return err
		}
	}
	if o.Advertise == "" {
		return nil
	}
	return engine.CheckAddr("Options.Advertise", o.Advertise, transport)
}

// maxPause returns the pause to ride out. The default is no use without evidence from the kernel,
// and only a value that the caller chose is worth a warning.
func (o *Options) maxPause(transport vigil.Transport) time.Duration {
	if _, canWatch := transport.(vigil.Watcher); canWatch && o.MaxPause == 0 {
		return defaultMaxPause
	}
	return o.MaxPause
}
