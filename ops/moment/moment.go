// Package moment reads the times and durations that operators type. It never
// guesses: text that could mean two instants is refused.
package moment

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const examples = `"2026-02-05 12:00:00" (local time), 2026-02-05T12:00:00Z, "10m ago" or latest`

var (
	timestamp = regexp.MustCompile(`^(\d{4}-\d\d?-\d\d?)(?: ?t ?| )(\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)? ?(.*)$`)
	bareDate  = regexp.MustCompile(`^\d{4}-\d\d?-\d\d?$`)
	localDate = regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d\d`)
)

// Moment is a point to restore to.
type Moment struct {
	Latest bool      // as late as the history reaches; Time is then zero
	Time   time.Time // UTC, truncated to microseconds
}

// Parse reads RFC 3339, a date and time with or without a UTC offset, a
// duration followed by "ago", "now" or "latest". A time without an offset is in
// local. Errors are fault.Usage.
func Parse(text string, now time.Time, local *time.Location) (Moment, error) {
	tidied := tidy(text)
	if tidied == "latest" {
		return Moment{Latest: true}, nil
	}
	t, err := instant(tidied, now, local)
	if err != nil {
		return Moment{}, fault.New(fault.Usage, "time %q: %w", text, err)
	}
	return Moment{Time: t.UTC().Truncate(time.Microsecond)}, nil
}

func instant(text string, now time.Time, local *time.Location) (time.Time, error) {
	if text == "now" {
		return now, nil
	}
	if span, ok := strings.CutSuffix(text, "ago"); ok {
		d, err := ParseDuration(span)
		return now.Add(-d), err
	}
	parts := timestamp.FindStringSubmatch(text)
	if parts == nil {
		return time.Time{}, unreadable(text)
	}
	date, clock, seconds, zone := parts[1], parts[2], parts[3], parts[4]
	if seconds == "" {
		seconds = ":00"
	}
	wall, err := time.Parse("2006-1-2 15:04:05", date+" "+clock+seconds)
	if err != nil {
		return time.Time{}, errors.New("there is no such date or time of day; write year-month-day and 00:00:00 to 23:59:59")
	}
	if zone == "" {
		return inLocation(wall, local)
	}
	return atOffset(wall, zone)
}

// unreadable explains what text lacks.
func unreadable(text string) error {
	if bareDate.MatchString(text) {
		return fmt.Errorf(`a date alone could mean its start or its end; add the time of day, as in "%s 00:00:00"`, text)
	}
	if localDate.MatchString(text) {
		return errors.New(`the order of day and month is ambiguous; write year-month-day, as in "2026-02-05 12:00:00"`)
	}
	if _, err := ParseDuration(text); err == nil {
		return fmt.Errorf(`a duration is not a time; write "%s ago"`, text)
	}
	return errors.New("not a known form; write " + examples)
}
