package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

// afterCrash is how long a trial goes on after its crash. No detector here waits that long.
const afterCrash = 3 * time.Minute

// quality measures quality of service as Chen, Toueg and Aguilera define it. In each trial one node
// watches another over a path, from a cold start until the other's host is lost at a random instant.
// So the mistakes from which a detector learns count against it.
type quality struct {
	Side   side
	Path   path
	Trials int
	For    time.Duration // the mean length of a trial
	Rivals bool          // run them too, at vigil's packet rate
}

type qualityResult struct {
	Vigil   score
	Packets float64            // that the watched node sent each second
	Rivals  map[string][]score // by family, at every setting
}

func (j quality) String() string { return fmt.Sprintf("%v on %s", j.Side, j.Path.Name) }
func (quality) world() world     { return simulated }

func (j quality) crashAt(trial int) time.Duration {
	return scale(j.For, 0.5+rand.New(rand.NewPCG(uint64(trial), 2)).Float64())
}

func (j quality) run() (r qualityResult, err error) {
	network, err := j.Path.networks()
	if err != nil {
		return r, err
	}
	var packets, seconds float64
	for trial := range j.Trials {
		sent, err := j.watchWithVigil(network(uint64(trial)), j.crashAt(trial), &r.Vigil)
		if err != nil {
			return r, fmt.Errorf("trial %d: %w", trial, err)
		}
		packets, seconds = packets+float64(sent), seconds+j.crashAt(trial).Seconds()
	}
	r.Packets = packets / seconds
	if j.Rivals {
		r.Rivals, err = j.watchWithRivals(network, 1/r.Packets)
	}
	return r, err
}

func (j quality) start(cfg vigil.Config) (vigil.Detector, error) {
	cfg.Timeout = j.Side.Timeout
	if j.Side.Library == libOmega {
		return omega.Start(cfg, nil)
	}
	return ttl.Start(cfg, nil)
}

// watchWithVigil adds one trial to s, and returns how many packets the watched node sent.
func (j quality) watchWithVigil(net *vigiltest.Network, crashAt time.Duration, s *score) (sent uint64, err error) {
	watcher, watcherErr := j.start(net.Config("watcher", "watched"))
	net.Run(crashAt % time.Second) // so that the two are out of step
	watched, watchedErr := j.start(net.Config("watched", "watcher"))
	if err := errors.Join(watcherErr, watchedErr); err != nil {
		return 0, err
	}
	firstTrusted, suspectedAt := never, never
	watcher.Subscribe(func(e vigil.Event) {
		switch now := net.Now(); {
		case e.ID != "watched":
		case e.Status == vigil.Trusted:
			s.Wrong += max(min(now, crashAt)-min(suspectedAt, crashAt), 0).Seconds()
			firstTrusted, suspectedAt = min(firstTrusted, now), never
		case e.Was == vigil.Trusted:
			suspectedAt = now
			if now < crashAt {
				s.Mistakes++
			}
		}
	})
	net.Run(crashAt - net.Now())
	sent = watched.Stats().PacketsSent
	net.Crash("watched")
	net.Run(afterCrash)
	if firstTrusted > crashAt || suspectedAt == never {
		return 0, errors.New("the watched node was never trusted, or its crash was not detected")
	}
	s.Crashes++
	s.Detection += max(suspectedAt-crashAt, 0).Seconds()
	s.Wrong += max(crashAt-suspectedAt, 0).Seconds()
	s.Watched += (crashAt - firstTrusted).Seconds()
	return sent, errors.Join(watcher.Close(), watched.Close())
}

func (j quality) watchWithRivals(network func(uint64) *vigiltest.Network, interval float64) (map[string][]score, error) {
	rivals, settings := rivals(), rivalSettings()
	scores := make([]score, len(rivals)*len(settings))
	of := func(rival int) []score { return scores[rival*len(settings):][:len(settings)] }
	for trial := range j.Trials {
		arrivals, err := recordHeartbeats(network(uint64(trial)), scale(time.Second, interval), j.crashAt(trial))
		if err != nil {
			return nil, err
		}
		for i, r := range rivals {
			addTrial(of(i), settings, arrivals, r.forecast(arrivals, interval), j.crashAt(trial).Seconds())
		}
	}
	byFamily := make(map[string][]score)
	for i, r := range rivals {
		byFamily[r.family] = append(byFamily[r.family], of(i)...)
	}
	return byFamily, nil
}

// recordHeartbeats sends numbered heartbeats until crashAt, and returns those that were not overtaken.
func recordHeartbeats(net *vigiltest.Network, interval, crashAt time.Duration) (arrivals []arrival, err error) {
	watcher, watched := net.Config("watcher", "watched").Transport, net.Config("watched", "watcher").Transport
	_, err = watcher.Listen(func(_ vigil.Addr, packet []byte) {
		seq := int(binary.BigEndian.Uint32(packet))
		if len(arrivals) == 0 || seq > arrivals[len(arrivals)-1].seq {
			arrivals = append(arrivals, arrival{seq, net.Now().Seconds()})
		}
	})
	packet := make([]byte, 4)
	for seq := uint32(0); net.Now() < crashAt && err == nil; seq++ {
		binary.BigEndian.PutUint32(packet, seq)
		err = watched.Send("watcher", packet)
		net.Run(interval)
	}
	net.Run(afterCrash)
	if err == nil && len(arrivals) == 0 {
		err = errors.New("no heartbeat arrived")
	}
	return arrivals, err
}

// quickest returns the rival that detects crashes soonest among those that are no worse than vigil by the given measure.
func (r qualityResult) quickest(inaccuracy func(score) float64) (family string, detection time.Duration) {
	family, detection = "none", never
	for _, f := range rivalFamilies {
		for _, s := range r.Rivals[f] {
			if inaccuracy(s) <= inaccuracy(r.Vigil) && s.detectionTime() < detection {
				family, detection = f, s.detectionTime()
			}
		}
	}
	return family, detection
}

func (r qualityResult) beside(inaccuracy func(score) float64) string {
	family, detection := r.quickest(inaccuracy)
	if detection == never {
		return family
	}
	return fmt.Sprintf("%s, %s (%s)", family, duration(detection), times(ratio(r.Vigil.detectionTime(), detection)))
}

// qualityTimeouts are the longer settings of Timeout that give vigil a curve too.
var qualityTimeouts = []time.Duration{4 * time.Second, 8 * time.Second}

func reportQuality(r *report) {
	all, err := paths()
	if err != nil {
		r.failures = append(r.failures, err)
	}
	t := table{{"path", "detector", "packets/s", "detection", "mistakes an hour", "query accuracy", "quickest rival with as few mistakes", "with as high a query accuracy"}}
	row := func(j quality) (qualityResult, bool) {
		m, ok := measure(r, j)
		if !ok {
			return m, false
		}
		cells := []string{j.Path.Name, j.Side.String(), number(m.Packets), duration(m.Vigil.detectionTime()), number(m.Vigil.mistakesAnHour()), m.Vigil.queryAccuracy()}
		if j.Rivals {
			cells = append(cells, m.beside(score.mistakesAnHour), m.beside(score.shareWrong))
		}
		t.add(cells...)
		return m, true
	}

	var panels []qualityPanel
	fewer := max(r.quality.Trials/4, 1)
	for _, p := range all {
		m, ok := row(quality{Side: defaultTTL, Path: p, Trials: r.quality.Trials, For: r.quality.For, Rivals: true})
		if !ok {
			continue
		}
		panel := qualityPanel{title: p.Name, rivals: m.Rivals, vigil: []score{m.Vigil}}
		for _, timeout := range qualityTimeouts {
			if m, ok := row(quality{Side: side{Library: libTTL, Timeout: timeout}, Path: p, Trials: fewer, For: r.quality.For}); ok {
				panel.vigil = append(panel.vigil, m.Vigil)
			}
		}
		panels = append(panels, panel)
		row(quality{Side: side{Library: libOmega}, Path: p, Trials: fewer, For: r.quality.For, Rivals: true})
	}
	r.say("Two simulated nodes. `ttl` at its defaults has %d trials on each path, and the other rows %d. A trial lasts %.3g minutes on average, "+
		"from a cold start until a host is lost. In brackets is vigil's mean detection time over the rival's.", r.quality.Trials, fewer, r.quality.For.Minutes())
	r.table(t)
	r.plot("quality.svg", "Detection time against mistakes, on each path", qualityChart(panels))
}
