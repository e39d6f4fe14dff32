package progress

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
)

// screen orders all writes to the output, and keeps the bars below the log.
type screen struct {
	w    io.Writer
	size func() (columns, rows int) // called only while there are bars

	mu    sync.Mutex
	bars  []*bar
	drawn int   // lines of bars above the cursor
	err   error // of the last frame; the next log line reports it
}

// print writes a line above the bars.
func (s *screen) print(line string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := s.err
	s.err = nil
	if err := s.redraw(line + "\n"); err != nil {
		return err
	}
	return earlier
}

// update shows a reading on b, and adds b below the other bars if it is new.
func (s *screen) update(b *bar, r reading) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b.reading = r
	if !slices.Contains(s.bars, b) {
		s.bars = append(s.bars, b)
	}
	s.err = s.redraw("")
}

func (s *screen) remove(b *bar) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.bars, b); i >= 0 {
		s.bars = slices.Delete(s.bars, i, i+1)
		s.err = s.redraw("")
	}
}

// redraw replaces the bars with text and then the bars anew, in one write.
func (s *screen) redraw(text string) error {
	var frame strings.Builder
	if s.drawn > 0 {
		// Up, then erase line by line: some terminals copy the whole screen to
		// their history when it is erased from the top.
		frame.WriteString("\r\x1b[K" + strings.Repeat("\x1b[A\x1b[K", s.drawn))
	}
	frame.WriteString(text)
	s.drawn = 0
	if len(s.bars) > 0 {
		// A line that wraps or scrolls away could not be erased.
		columns, rows := s.size()
		s.drawn = min(len(s.bars), rows-1)
		for _, b := range s.bars[:s.drawn] {
			frame.WriteString(b.line(columns-1) + "\n")
		}
	}
	if _, err := io.WriteString(s.w, frame.String()); err != nil {
		return fmt.Errorf("writing progress: %w", err)
	}
	return nil
}
