package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// chart draws ratios of time as bars that leave the line of equality. The axis
// is logarithmic, so that half the time and twice the time look equally far.
type chart struct {
	subject string
	peers   []string
	groups  []barGroup
}

type barGroup struct {
	label string
	bars  []bar
}

type bar struct {
	peer  int
	ratio float64
}

// The chart has no background, and an image cannot know the page's, so all
// colours are middle tones. Those of the bars differ for colour-blind eyes too.
const ink = "#757c85"

var barColours = []string{"#9aa1a9", "#3b8ad9", "#e08a1e"}

// The layout, in pixels.
const (
	chartWidth          = 820
	margin              = 12
	plotLeft, plotRight = 250, 770 // with room on both sides for the bars' figures
	plotTop             = 92
	barPitch, groupGap  = 15, 14
)

// axis is the powers of two at the ends of the plot.
type axis struct{ low, high float64 }

func (c chart) axis() axis {
	a := axis{-1, 1}
	for _, group := range c.groups {
		for _, b := range group.bars {
			a = axis{min(a.low, math.Floor(math.Log2(b.ratio))), max(a.high, math.Ceil(math.Log2(b.ratio)))}
		}
	}
	return a
}

func (a axis) x(ratio float64) float64 {
	return plotLeft + (math.Log2(ratio)-a.low)/(a.high-a.low)*(plotRight-plotLeft)
}

type canvas struct{ strings.Builder }

func (v *canvas) text(x, y float64, size int, anchor, text string) {
	fmt.Fprintf(v, `<text x="%.1f" y="%.1f" font-size="%d" text-anchor="%s">%s</text>`+"\n", x, y, size, anchor, html.EscapeString(text))
}

func (v *canvas) box(x, y, width float64, peer int) {
	fmt.Fprintf(v, `<rect x="%.1f" y="%.1f" width="%.1f" height="%d" rx="1.5" fill="%s"/>`+"\n", x, y, width, barPitch-3, barColours[peer%len(barColours)])
}

func (v *canvas) rule(x, bottom, opacity float64) {
	fmt.Fprintf(v, `<line x1="%.1f" x2="%.1[1]f" y1="%d" y2="%.1f" stroke="%s" stroke-opacity="%g"/>`+"\n", x, plotTop-groupGap/2, bottom, ink, opacity)
}

// String gives the SVG.
func (c chart) String() string {
	var bars, frame canvas
	a, y := c.axis(), float64(plotTop)
	equal := a.x(1)
	for _, group := range c.groups {
		bars.text(margin, y+float64(len(group.bars)*barPitch)/2+3, 13, "start", group.label)
		for _, b := range group.bars {
			end := a.x(b.ratio)
			bars.box(min(equal, end), y, math.Abs(end-equal), b.peer)
			if b.ratio < 1 {
				bars.text(end-5, y+10, 11, "end", number(b.ratio))
			} else {
				bars.text(end+5, y+10, 11, "start", number(b.ratio))
			}
			y += barPitch
		}
		y += groupGap
	}
	bottom := y - groupGap/2
	bars.rule(equal, bottom, 1)

	title := "Time that " + c.subject + " takes, as a multiple of each peer's"
	frame.text(margin, 24, 16, "start", title)
	x := float64(margin)
	for i, peer := range c.peers {
		frame.box(x, 38, 12, i)
		frame.text(x+18, 49, 13, "start", peer)
		x += float64(44 + 7*len(peer))
	}
	frame.text(equal-10, plotTop-16, 12, "end", "← "+c.subject+" is faster")
	frame.text(equal+10, plotTop-16, 12, "start", c.subject+" is slower →")
	for power := a.low; power <= a.high; power++ {
		ratio, label := math.Exp2(power), fmt.Sprintf("%g×", math.Exp2(power))
		if power < 0 {
			label = fmt.Sprintf("1/%g", 1/ratio)
		}
		frame.rule(a.x(ratio), bottom, 0.2)
		frame.text(a.x(ratio), bottom+16, 12, "middle", label)
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%d" height="%.0[2]f" viewBox="0 0 %[1]d %.0[2]f" `+
		`font-family="Helvetica, Arial, sans-serif" fill="%s">`+"\n<title>%s</title>\n%s%s</svg>\n",
		chartWidth, bottom+16+margin, ink, html.EscapeString(title), frame.String(), bars.String())
}
