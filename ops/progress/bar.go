package progress

import (
	"io"
	"strings"

	"github.com/rivo/uniseg"
	"github.com/schollz/progressbar/v3"
)

const (
	figuresWidth = 32 // room kept for the figures, so the gauge does not jump as they change
	percentWidth = 9  // " 42% |", "|" and the spaces around them
	minGauge     = 10
	maxGauge     = 30
	minLabel     = 12
)

// bar is a stage's line on a terminal.
type bar struct {
	label   string
	reading reading
}

// line fits the bar into columns. The label and the gauge give way first.
func (b *bar) line(columns int) string {
	r := b.reading
	room := columns - figuresWidth - percentWidth
	label := truncate(b.label, max(room-minGauge, minLabel))
	if width := min(room-uniseg.StringWidth(label), maxGauge); r.total > 0 && width >= minGauge {
		if drawn, err := gauge(r.percent(), width); err == nil {
			return truncate(label+" "+drawn+" "+size(r.count)+", "+r.pace(), columns)
		}
	}
	return truncate(label+": "+r.String(), columns)
}

// gauge has the library draw to a string. It could not share the terminal with
// other bars, nor go back when a retry does.
func gauge(percent, width int) (string, error) {
	g := progressbar.NewOptions(100,
		progressbar.OptionSetWriter(io.Discard),
		progressbar.OptionSetWidth(width),
		progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetRenderBlankState(true))
	if err := g.Set(percent); err != nil {
		return "", err
	}
	return strings.TrimRight(strings.TrimPrefix(g.String(), "\r "), " "), nil
}

func truncate(text string, columns int) string {
	if uniseg.StringWidth(text) <= columns {
		return text
	}
	end, used := 0, 0
	for g := uniseg.NewGraphemes(text); g.Next() && used+g.Width() < columns; used += g.Width() {
		_, end = g.Positions()
	}
	return text[:end] + "…"
}
