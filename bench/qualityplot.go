package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Both axes are logarithmic. A detector that made no mistake is drawn on the lowest line.
const (
	panelsInRow              = 3
	panelWidth, panelHeight  = 200.0, 140.0
	panelPitchX, panelPitchY = 250.0, 200.0

	quickestShown, slowestShown = 0.5, 32.0 // seconds
	fewestShown, mostShown      = 0.001, 100.0
)

var rivalColours = map[string]string{fixedTimeout: ink, nfdE: green, phiAccrual: orange}

// qualityPanel is the curves of one path.
type qualityPanel struct {
	title  string
	vigil  []score // by ascending Timeout
	rivals map[string][]score
}

// frontier returns the settings that no quicker one matches in mistakes, quickest first.
func frontier(scores []score) (best []score) {
	bySpeed := slices.SortedFunc(slices.Values(scores), func(a, b score) int { return cmp.Compare(a.Detection, b.Detection) })
	for _, s := range bySpeed {
		if len(best) == 0 || s.Mistakes < best[len(best)-1].Mistakes {
			best = append(best, s)
		}
	}
	return best
}

func qualityChart(panels []qualityPanel) string {
	const left, top = 40, 100
	var d drawing
	d.text(0, 64, fmt.Sprintf(`font-weight="700" fill="%s"`, blue), "ttl, with Timeout 2, 4 and 8 s")
	for i, family := range rivalFamilies {
		d.text(float64(260+130*i), 64, fmt.Sprintf(`font-weight="700" fill="%s"`, rivalColours[family]), family)
	}
	for i, p := range panels {
		d.add(`<g transform="translate(%g %g)">`, left+panelPitchX*float64(i%panelsInRow), top+panelPitchY*float64(i/panelsInRow))
		p.draw(&d)
		d.add("</g>")
	}
	rows := (len(panels) + panelsInRow - 1) / panelsInRow
	return d.finish("Mistakes an hour against detection time", "Simulated, at equal packet rates. Lower and further left is better.", top+panelPitchY*float64(rows)-30)
}

func panelX(seconds float64) float64 {
	return panelWidth * logShare(seconds, quickestShown, slowestShown)
}
func panelY(rate float64) float64 {
	return panelHeight * (1 - logShare(max(rate, fewestShown), fewestShown, mostShown))
}

func logShare(v, least, most float64) float64 { return math.Log(v/least) / math.Log(most/least) }

func (p qualityPanel) draw(d *drawing) {
	d.text(0, -9, `font-weight="600"`, p.title)
	for seconds := quickestShown; seconds <= slowestShown; seconds *= 4 {
		d.add(`<path d="M%.1f 0V%g" stroke="%s" opacity="0.25"/>`, panelX(seconds), panelHeight, ink)
		d.text(panelX(seconds), panelHeight+16, `font-size="11" text-anchor="middle"`, fmt.Sprintf("%g s", seconds))
	}
	for _, rate := range []float64{0, 0.1, 1, 10, 100} {
		d.add(`<path d="M0 %.1fH%g" stroke="%s" opacity="0.25"/>`, panelY(rate), panelWidth, ink)
		d.text(-6, panelY(rate)+4, `font-size="11" text-anchor="end"`, fmt.Sprint(rate))
	}
	// An inner image clips the curves to the panel, but for the width of a dot.
	d.add(`<svg width="%g" height="%g">`, panelWidth, panelHeight+4)
	for _, family := range rivalFamilies {
		var points []string
		for _, s := range frontier(p.rivals[family]) {
			points = append(points, fmt.Sprintf("%.1f,%.1f", panelX(max(s.detectionTime().Seconds(), quickestShown/2)), panelY(s.mistakesAnHour())))
		}
		d.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`, strings.Join(points, " "), rivalColours[family])
	}
	for _, s := range p.vigil {
		d.add(`<circle cx="%.1f" cy="%.1f" r="4" fill="%s"/>`, panelX(max(s.detectionTime().Seconds(), quickestShown/2)), panelY(s.mistakesAnHour()), blue)
	}
	d.add("</svg>")
}
