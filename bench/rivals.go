package main

import (
	"fmt"
	"math"
	"time"
)

// The classic detectors only listen to heartbeats. So one recording of arrivals serves
// all of them, at every setting.

// arrival is a heartbeat that was newer than all before it.
type arrival struct {
	seq int
	at  float64 // in seconds
}

// forecast says that, after an arrival, a rival suspects the sender at expected + setting × spread.
type forecast struct{ expected, spread float64 }

// rival is a classic detector with everything fixed but the setting that trades speed for accuracy.
type rival struct {
	family   string
	forecast func(arrivals []arrival, interval float64) []forecast
}

const (
	fixedTimeout = "fixed timeout"
	nfdE         = "NFD-E"
	phiAccrual   = "phi accrual"
)

var rivalFamilies = []string{fixedTimeout, nfdE, phiAccrual}

func rivals() []rival {
	all := []rival{{fixedTimeout, forecastFixed}}
	for _, window := range []int{30, 1000} {
		all = append(all, rival{nfdE, forecastNFDE(window)}, rival{phiAccrual, forecastPhi(window)})
	}
	return all
}

// rivalSettings are 4% apart. They are seconds of margin or, for phi accrual, standard deviations.
func rivalSettings() (settings []float64) {
	for s := 0.02; s < 400; s *= 1.04 {
		settings = append(settings, s)
	}
	return settings
}

// forecastFixed expects the next heartbeat one interval after the last.
func forecastFixed(arrivals []arrival, interval float64) []forecast {
	forecasts := make([]forecast, len(arrivals))
	for i, a := range arrivals {
		forecasts[i] = forecast{a.at + interval, 1}
	}
	return forecasts
}

// forecastNFDE is the detector of Chen, Toueg and Aguilera. It expects the next heartbeat when
// it is sent, plus the mean delay in the window, so one late heartbeat does not put off the next deadline.
func forecastNFDE(window int) func([]arrival, float64) []forecast {
	return func(arrivals []arrival, interval float64) []forecast {
		delay := func(i int) float64 { return arrivals[i].at - float64(arrivals[i].seq)*interval }
		forecasts, sum := make([]forecast, len(arrivals)), 0.0
		for i, a := range arrivals {
			sum += delay(i)
			if i >= window {
				sum -= delay(i - window)
			}
			forecasts[i] = forecast{float64(a.seq+1)*interval + sum/float64(min(i+1, window)), 1}
		}
		return forecasts
	}
}

// forecastPhi is the detector of Hayashibara and others. It fits a normal distribution to the gaps in
// the window, so each threshold of phi stands for some number of standard deviations. As is usual,
// the deviation counts as at least a tenth of the interval.
func forecastPhi(window int) func([]arrival, float64) []forecast {
	return func(arrivals []arrival, interval float64) []forecast {
		gap := func(i int) float64 {
			if i == 0 {
				return interval
			}
			return arrivals[i].at - arrivals[i-1].at
		}
		forecasts, sum, squares := make([]forecast, len(arrivals)), 0.0, 0.0
		for i, a := range arrivals {
			sum, squares = sum+gap(i), squares+gap(i)*gap(i)
			if i >= window {
				sum, squares = sum-gap(i-window), squares-gap(i-window)*gap(i-window)
			}
			n := float64(min(i+1, window))
			mean := sum / n
			deviation := math.Sqrt(max(squares/n-mean*mean, 0))
			forecasts[i] = forecast{a.at + mean, max(deviation, interval/10)}
		}
		return forecasts
	}
}

// score adds up the trials of one detector at one setting. Times are in seconds.
type score struct {
	Crashes, Mistakes int
	Detection         float64 // the sum over the crashes
	Watched, Wrong    float64 // how long a live node was watched, and how long it was suspected
}

func (s score) detectionTime() time.Duration {
	return scale(time.Second, s.Detection/float64(s.Crashes))
}
func (s score) mistakesAnHour() float64 {
	return float64(s.Mistakes) / s.Watched * time.Hour.Seconds()
}
func (s score) shareWrong() float64   { return s.Wrong / s.Watched }
func (s score) queryAccuracy() string { return fmt.Sprintf("%.3f%%", 100*(1-s.shareWrong())) }

// addTrial adds a trial, which ended with the sender's crash, to the score at each of the ascending settings.
func addTrial(scores []score, settings []float64, arrivals []arrival, forecasts []forecast, crashAt float64) {
	last := len(arrivals) - 1
	for k, setting := range settings {
		suspectedAt := max(forecasts[last].expected+setting*forecasts[last].spread, arrivals[last].at)
		scores[k].Crashes++
		scores[k].Detection += max(suspectedAt-crashAt, 0)
		scores[k].Watched += crashAt - arrivals[0].at
	}
	for i, f := range forecasts {
		from, until := arrivals[i].at, crashAt
		if i < last {
			until = min(arrivals[i+1].at, crashAt)
		}
		for k, setting := range settings {
			deadline := f.expected + setting*f.spread
			if max(deadline, from) >= until {
				break
			}
			scores[k].Wrong += until - max(deadline, from)
			// A heartbeat that comes after its successor's deadline only prolongs a mistake.
			if deadline > from {
				scores[k].Mistakes++
			}
		}
	}
}
