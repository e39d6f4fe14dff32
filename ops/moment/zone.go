package moment

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// In this file a wall time is a clock's reading, held as if it were UTC.
const wallLayout = "2006-01-02 15:04:05.999999"

var abbreviation = regexp.MustCompile(`^[a-z]{2,5}$`)

// atOffset places a wall time by the text that followed it.
func atOffset(wall time.Time, zone string) (time.Time, error) {
	switch zone {
	case "z", "utc", "gmt", "+0000 utc":
		return wall, nil
	case "am", "pm":
		return time.Time{}, fmt.Errorf(`%s is not understood; use the 24-hour clock, as in "2026-02-05 15:30:00"`, strings.ToUpper(zone))
	}
	for _, layout := range []string{"-07", "-07:00", "-0700", "-07:00:00"} {
		if t, err := time.Parse(layout, zone); err == nil {
			// The time package lets 24 hours and 60 minutes pass.
			if _, offset := t.Zone(); seconds(offset).Abs() < day && !strings.HasSuffix(zone, "60") {
				return wall.Add(-seconds(offset)), nil
			}
		}
	}
	cause := "what follows the time is not a UTC offset"
	if abbreviation.MatchString(zone) {
		cause = "zone abbreviations such as " + strings.ToUpper(zone) + " are ambiguous"
	}
	return time.Time{}, fmt.Errorf(`%s; write "%[2]s+01:00" with your offset, or "%[2]s UTC"`, cause, wall.Format(wallLayout))
}

// inLocation finds the one instant at which local's clocks showed wall.
func inLocation(wall time.Time, local *time.Location) (time.Time, error) {
	// No offset reaches a day, so these are all the offsets that could apply.
	var offsets []int
	for _, shift := range []time.Duration{-day, 0, day} {
		if _, offset := wall.Add(shift).In(local).Zone(); !slices.Contains(offsets, offset) {
			offsets = append(offsets, offset)
		}
	}
	var matches []time.Time
	var choices []string
	for _, offset := range offsets {
		t := wall.Add(-seconds(offset))
		if _, actual := t.In(local).Zone(); actual == offset {
			matches = append(matches, t)
		}
		choices = append(choices, `"`+t.In(time.FixedZone("", offset)).Format(wallLayout+"-07:00")+`"`)
	}
	if len(matches) == 1 {
		return matches[0], nil
	}
	cause := "this local time occurs twice, because the clocks go back"
	if len(matches) == 0 {
		cause = "this local time does not exist, because the clocks go forward"
	}
	return time.Time{}, fmt.Errorf("%s; write %s", cause, strings.Join(choices, " or "))
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
