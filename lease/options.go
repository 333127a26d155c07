package lease

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// The limits. A call that is past one gets an error that names it.
const (
	MaxShards  = record.MaxShards  // of one name
	MaxNameLen = record.MaxNameLen // bytes in a name
)

const (
	defaultTTL   = 10 * time.Second
	defaultDrain = 15 * time.Second

	// minTTL catches a number that lacks its unit. A call to the store may take a quarter of it.
	minTTL = 100 * time.Millisecond

	// maxDrain is as good as for ever, and cannot overflow a deadline.
	maxDrain = 10 * 365 * 24 * time.Hour
)

// Options are a Manager's settings. A nil *Options means the defaults.
type Options struct {
	// TTL is how long a holder that gives no sign keeps what it holds: from 100 ms to a day.
	// 0 means 10 s. An outage of the store of under half a TTL disturbs nothing.
	// Processes may differ in it.
	TTL time.Duration

	// Drain is how long a planned hand-over waits for the work to return.
	// 0 means 15 s, and a negative value not at all.
	Drain time.Duration

	Clock  vigil.Clock  // nil: the system's
	Logger *slog.Logger // terms at Info, and problems at Warn or Error; nil: silent
}

// withDefaults checks the options, and returns them with nothing left unset.
func (o *Options) withDefaults() (Options, error) {
	var set Options
	if o != nil {
		set = *o
	}
	set.TTL = cmp.Or(set.TTL, defaultTTL)
	if set.TTL < minTTL || set.TTL > record.MaxTTL {
		return set, fmt.Errorf("lease: Options.TTL is %v, and must be from %v to %v", set.TTL, minTTL, record.MaxTTL)
	}
	set.Drain = min(max(cmp.Or(set.Drain, defaultDrain), 0), maxDrain)
	if set.Clock == nil {
		set.Clock = engine.SystemClock{}
	}
	if set.Logger == nil {
		set.Logger = slog.New(slog.DiscardHandler)
	}
	return set, nil
}
