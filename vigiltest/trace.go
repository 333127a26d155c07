package vigiltest

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
)

// Trace is a series of measured round trips. As [Channel.Trace], it plays in a
// loop, and each link starts at a place of its own that the seed decides. A packet
// takes half of the round trip of its moment, or is lost if that probe was.
type Trace struct {
	Interval   time.Duration   // for which each sample holds; lower it to play the trace faster
	RoundTrips []time.Duration // negative for a probe that was lost
}

// ReadTrace reads a delay trace: a header such as "# interval_ms=220 kind=rtt",
// and then one round trip a line, in whole microseconds, or "-" for a lost probe.
//
// Blank lines, # comments, any line ending and a byte-order mark are accepted.
// An error names its line.
func ReadTrace(r io.Reader) (*Trace, error) {
	t := new(Trace)
	err := readLines(r, func(data, comment string) error {
		if data == "" {
			return t.parseHeader(comment)
		}
		return t.parseSample(data)
	})
	if err == nil && len(t.RoundTrips) == 0 {
		err = errors.New("it has no sample: write one round trip a line, in microseconds")
	}
	if err != nil {
		return nil, fmt.Errorf("vigiltest: trace: %w", err)
	}
	return t, nil
}

// parseHeader reads a comment, which is a header if it gives the interval.
func (t *Trace) parseHeader(comment string) error {
	settings := make(map[string]string)
	for field := range strings.FieldsSeq(comment) {
		if key, value, ok := strings.Cut(field, "="); ok {
			settings[key] = value
		}
	}
	ms, ok := settings["interval_ms"]
	if !ok {
		return nil
	}
	if kind, ok := settings["kind"]; ok && kind != "rtt" {
		return fmt.Errorf("kind is %.40q: only round trips, kind=rtt, can be read", kind)
	}
	interval, err := time.ParseDuration(ms + "ms")
	switch {
	case err != nil || interval <= 0 || strings.Trim(ms, ".0123456789") != "":
		return fmt.Errorf("interval_ms is %.40q: use a number of milliseconds above 0", ms)
	case t.Interval != 0 && t.Interval != interval:
		return fmt.Errorf("interval_ms changes from %v to %v: split the file here", t.Interval, interval)
	}
	t.Interval = interval
	return nil
}

func (t *Trace) parseSample(data string) error {
	if t.Interval == 0 {
		return fmt.Errorf(`%.40q comes before the header: start with a line such as "# interval_ms=100 kind=rtt"`, data)
	}
	roundTrip := time.Duration(-1)
	if data != "-" {
		micros, err := strconv.ParseUint(data, 10, 52) // fits a Duration
		if err != nil {
			return fmt.Errorf(`%.40q is not a round trip: use whole microseconds, or "-" for a lost probe`, data)
		}
		roundTrip = time.Duration(micros) * time.Microsecond
	}
	t.RoundTrips = append(t.RoundTrips, roundTrip)
	return nil
}

// at returns the fate of a packet on the link whose replay starts at phase.
func (t *Trace) at(now time.Duration, phase uint32) (delay time.Duration, lost bool) {
	if t == nil || len(t.RoundTrips) == 0 {
		return 0, false
	}
	played := uint64(now / max(t.Interval, 1))
	roundTrip := t.RoundTrips[(played+uint64(phase))%uint64(len(t.RoundTrips))]
	return max(roundTrip, 0) / 2, roundTrip < 0
}
