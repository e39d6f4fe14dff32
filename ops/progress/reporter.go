// Package progress shows long work on standard error: live bars on a terminal,
// plain log lines elsewhere. A nil Reporter or Stage works and prints nothing.
package progress

import (
	"io"
	"log/slog"
	"os"

	"golang.org/x/term"
)

// Reporter owns an output. It is safe for concurrent use.
type Reporter struct {
	screen *screen
	log    *slog.Logger
	bars   bool
}

// New returns a Reporter that writes to w, with bars if w is a terminal.
// While a stage is live, everything else for that terminal must go through
// Logger, or the next frame overwrites it.
func New(w io.Writer) *Reporter {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return newReporter(w, nil)
	}
	return newReporter(w, func() (int, int) {
		columns, rows, err := term.GetSize(int(f.Fd()))
		if err != nil || columns <= 0 || rows <= 0 {
			return 80, 24 // serial lines and some containers report no size
		}
		return columns, rows
	})
}

// newReporter takes the terminal's size, or nil if w is not one.
func newReporter(w io.Writer, size func() (columns, rows int)) *Reporter {
	s := &screen{w: w, size: size}
	return &Reporter{screen: s, log: slog.New(&handler{screen: s}), bars: size != nil}
}

// Plain returns a Reporter on the same output whose stages never draw a bar.
func (r *Reporter) Plain() *Reporter {
	if r == nil {
		return nil
	}
	return &Reporter{screen: r.screen, log: r.log}
}

// Logger returns a logger that writes one line per record of level Info or
// above. Lines appear above any bars, and before the call returns.
func (r *Reporter) Logger() *slog.Logger {
	if r == nil {
		return slog.New(slog.DiscardHandler)
	}
	return r.log
}
