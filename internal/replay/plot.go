package replay

import (
	"cmp"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/trace"
)

// The plot's size and the edges of its graph, in pixels.
const (
	plotWidth, plotHeight    = 960, 540
	left, right, top, bottom = 84, 720, 76, 476
	labelHeight              = 18
)

// colours are from Okabe and Ito's palette, which readers who are colour-blind can tell apart.
var colours = map[string]string{
	Static: "#666666", "adaptive": "#0072b2", "crep": "#d55e00", "greedy": "#009e73", "det": "#cc79a7", Opt: "#000000",
}

// plot is an SVG being drawn.
type plot struct {
	strings.Builder
	// along gives a point's place on the horizontal axis, in that axis's unit.
	along      func(point) float64
	xMax, yMax float64
}

// WritePlot draws each policy's cost over time as SVG, with never moving for comparison.
// Dated says whether the trace's times are dates.
func (r *Report) WritePlot(w io.Writer, dated bool) error {
	results := []Result{r.Baseline}
	for _, result := range r.Results {
		if !slices.ContainsFunc(results, func(drawn Result) bool { return drawn.Policy == result.Policy }) {
			results = append(results, result)
		}
	}
	slices.SortStableFunc(results, func(a, b Result) int { return cmp.Compare(a.CostBytes, b.CostBytes) })

	along, axis := r.horizontal(dated)
	p := plot{along: along, xMax: cmp.Or(along(point{rows: r.Baseline.Rows, time: r.Last}), 1)}
	p.yMax = max(1, float64(results[len(results)-1].CostBytes))
	fmt.Fprintf(&p, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" role="img" font-family="sans-serif" font-size="13">`+"\n", plotWidth, plotHeight)
	p.WriteString("<title>Cost over time, by policy</title>\n" + `<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	p.text(left, 30, `font-size="17" font-weight="bold"`, "Cost so far: bytes between hosts, plus moves")
	p.text(left, 52, `fill="#555"`, r.summary())
	p.text((left+right)/2, bottom+46, `text-anchor="middle"`, axis)
	p.grid()
	labelY := float64(bottom + labelHeight)
	for i, result := range results {
		// Each label is at its curve's end, or as near as the others allow.
		labelY = max(min(p.y(float64(result.CostBytes)), labelY-labelHeight), float64(top+(len(results)-1-i)*labelHeight))
		label := fmt.Sprintf("%s: %v", result.Policy, result.CostBytes)
		if saving := r.saving(result); saving != "-" {
			label += strings.Replace(", saves "+saving, "saves -", "loses ", 1)
		}
		p.curve(result, labelY, label)
	}
	_, err := io.WriteString(w, p.String()+"</svg>\n")
	return err
}

// horizontal is time in a unit that suits its span, or rows if no time passes.
func (r *Report) horizontal(dated bool) (along func(point) float64, title string) {
	span := r.seconds(r.Last)
	if span == 0 {
		return func(p point) float64 { return float64(p.rows) }, "Rows"
	}
	title, unit := "Seconds", 1.0
	switch {
	case span > 3*daySeconds:
		title, unit = "Days", daySeconds
	case span > 3*3600:
		title, unit = "Hours", 3600
	case span > 3*60:
		title, unit = "Minutes", 60
	}
	start := "the first row"
	if dated {
		start = string(trace.AppendTime(nil, r.First.Truncate(1e9), true))
	}
	return func(p point) float64 { return r.seconds(p.time) / unit }, title + " since " + start
}

func (p *plot) x(along float64) float64 { return left + (right-left)*along/p.xMax }
func (p *plot) y(cost float64) float64  { return bottom - (bottom-top)*cost/p.yMax }

func (p *plot) text(x, y float64, style, text string) {
	fmt.Fprintf(p, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, style, html.EscapeString(text))
}

func (p *plot) line(x1, y1, x2, y2 float64, colour string) {
	fmt.Fprintf(p, `<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="%s"/>`+"\n", x1, y1, x2, y2, colour)
}

func (p *plot) grid() {
	for cost, step := 0.0, max(1, roundStep(p.yMax)); cost <= p.yMax; cost += step {
		p.line(left, p.y(cost), right, p.y(cost), "#e2e2e2")
		p.text(left-8, p.y(cost)+4, `text-anchor="end"`, hwmodel.Bytes(cost).String())
	}
	p.line(left, bottom, right, bottom, "#333")
	for along, step := 0.0, roundStep(p.xMax); along <= p.xMax+step/1e6; along += step {
		p.line(p.x(along), bottom, p.x(along), bottom+5, "#333")
		p.text(p.x(along), bottom+21, `text-anchor="middle"`, fmt.Sprintf("%.8g", along))
	}
}

// roundStep is 1, 2 or 5 times a power of ten, such that at most eight steps fit.
func roundStep(extent float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(extent/8)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power*8 >= extent {
			return factor * power
		}
	}
	return 10 * power
}

func (p *plot) curve(result Result, labelY float64, label string) {
	colour, dashes := cmp.Or(colours[result.Policy], "#e69f00"), "none"
	if result.Policy == Static {
		dashes = "6 4"
	}
	// Cost comes in steps: it stays level until the next row.
	fmt.Fprintf(p, `<path fill="none" stroke="%s" stroke-width="2" stroke-linejoin="round" stroke-dasharray="%s" d="M%d %d`, colour, dashes, left, bottom)
	for _, point := range result.curve.points {
		fmt.Fprintf(p, "H%.1fV%.1f", p.x(p.along(point)), p.y(float64(point.cost)))
	}
	p.WriteString(`"/>` + "\n")
	p.line(right+2, p.y(float64(result.CostBytes)), right+12, labelY, colour)
	p.text(right+16, labelY+4, `fill="`+colour+`"`, label)
}
