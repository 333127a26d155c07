package vigil

import (
	"log/slog"
	"math/rand/v2"
	"time"
)

// Config holds the settings that every detector takes. ID and Transport are
// required. For a bad setting, Start returns an error that names the field.
type Config struct {
	ID        ID
	Peers     []Peer // fixed neighbours; may include this node, so one list serves all
	Transport Transport
	Clock     Clock         // nil: the system's
	Interval  time.Duration // between heartbeats; 0: the detector's default
	Timeout   time.Duration // silence before a verdict on a healthy network; 0: scales with Interval
	Cluster   string        // packets of another cluster are dropped and counted
	Keyring   *Keyring      // nil: plain text, with a checksum
	Logger    *slog.Logger  // verdicts at Info, problems at Warn, links at Debug; nil: silent
	Rand      rand.Source   // for simulations; read only inside Start; nil: crypto/rand
	Health    *Health       // the service's own checks; nil: the node is healthy while it runs
}

// Join lets ttl and addpath choose their own neighbours from a few seeds.
type Join struct {
	Seeds     []Addr // may include this node, and may come up later
	Advertise Addr   // where others reach this node; empty: where its peers see it
	Degree    int    // neighbours to keep, an even number; 0: four
}
