package moment_test

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/ops/moment"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

var now = time.Date(2026, 2, 5, 12, 0, 0, 999, time.UTC)

func location(t *testing.T, name string) *time.Location {
	t.Helper()
	loc, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return loc
}

func TestAcceptedTimes(t *testing.T) {
	berlin := location(t, "Europe/Berlin")
	for text, want := range map[string]string{
		"2026-02-05T12:00:00Z":                 "2026-02-05T12:00:00Z",
		"2026-02-05t12:00:00.1234569z":         "2026-02-05T12:00:00.123456Z",
		"2026-02-05T12:00:00-08:00":            "2026-02-05T20:00:00Z",
		"2026-02-05 12:00:00":                  "2026-02-05T11:00:00Z",
		"2026-07-05 12:00":                     "2026-07-05T10:00:00Z",
		"2026-2-5 9:05":                        "2026-02-05T08:05:00Z",
		"2026-02-05 12:00:00,5":                "2026-02-05T11:00:00.5Z",
		"2026-02-05 12:00:00.123456+00":        "2026-02-05T12:00:00.123456Z",
		"2026-02-05 12:00:00+05:30":            "2026-02-05T06:30:00Z",
		"2026-02-05 12:00:00 \u22120330":       "2026-02-05T15:30:00Z",
		"2026-02-05 12:00:00+00:53:28":         "2026-02-05T11:06:32Z",
		" 2026-02-05\u00a0 12:00\u202fUTC\r\n": "2026-02-05T12:00:00Z",
		"2026-10-25 02:30:00+02:00":            "2026-10-25T00:30:00Z",
		"2026-10-25 03:00:00":                  "2026-10-25T02:00:00Z",
		"10m ago":                              "2026-02-05T11:50:00Z",
		"1h30m ago":                            "2026-02-05T10:30:00Z",
		"2 Hours AGO":                          "2026-02-05T10:00:00Z",
		"Now":                                  "2026-02-05T12:00:00Z",
	} {
		got, err := moment.Parse(text, now, berlin)
		if err != nil || got.Latest || got.Time.Location() != time.UTC || got.Time.Format(time.RFC3339Nano) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	if got, err := moment.Parse(" LATEST ", now, berlin); err != nil || got != (moment.Moment{Latest: true}) {
		t.Errorf("latest: got %v, %v", got, err)
	}
}

func TestRefusedTimes(t *testing.T) {
	berlin := location(t, "Europe/Berlin")
	for text, want := range map[string]string{
		"2026-10-25 02:30:00":       `go back; write "2026-10-25 02:30:00+02:00" or "2026-10-25 02:30:00+01:00"`,
		"2026-03-29 02:30":          `go forward; write "2026-03-29 02:30:00+01:00" or "2026-03-29 02:30:00+02:00"`,
		"01/02/2026 12:00":          "day and month",
		"01.02.2026":                "day and month",
		"2026-02-05":                `"2026-02-05 00:00:00"`,
		"2026-02-05 12:00:00 CST":   "CST are ambiguous",
		"2026-02-05 12:00:00 UTC+2": "not a UTC offset",
		"2026-02-05 12:00:00+24":    "not a UTC offset",
		"2026-02-05 12:00:00+01:60": "not a UTC offset",
		"2026-02-05 12:00:0":        "not a UTC offset",
		"2026-02-05 3:00 PM":        "24-hour clock",
		"2026-02-30 12:00":          "no such date",
		"2026-02-05 24:00":          "no such date",
		"10m":                       `"10m ago"`,
		"10 ago":                    "no unit",
		"-10m ago":                  "positive number",
		"1 month ago":               "not a duration",
		"yesterday":                 "not a known form",
		"":                          "not a known form",
	} {
		_, err := moment.Parse(text, now, berlin)
		if fault.KindOf(err) != fault.Usage || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// A clock's reading gives back its instant, or a choice that includes it.
func TestLocalTimesAreNeverMisread(t *testing.T) {
	var zones []*time.Location
	for _, name := range []string{"America/New_York", "Australia/Lord_Howe", "Pacific/Apia", "Africa/Casablanca", "Europe/Dublin"} {
		zones = append(zones, location(t, name))
	}
	rapid.Check(t, func(t *rapid.T) {
		zone := zones[rapid.IntRange(0, len(zones)-1).Draw(t, "zone")]
		change, _ := time.Unix(rapid.Int64Range(1e9, 2e9).Draw(t, "near"), 0).In(zone).ZoneBounds()
		want := change.Add(time.Duration(rapid.IntRange(-150, 150).Draw(t, "minutes")) * time.Minute)
		got, err := moment.Parse(want.Format(time.DateTime), now, zone)
		if err != nil && strings.Contains(err.Error(), "twice") && strings.Contains(err.Error(), want.Format(time.DateTime+"-07:00")) {
			return
		}
		if err != nil || !got.Time.Equal(want) {
			t.Fatalf("%v: got %v, %v", want, got.Time, err)
		}
	})
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"5s": 5 * time.Second, "5\u00a0S": 5 * time.Second, "1.5m": 90 * time.Second, ".5h": 30 * time.Minute,
		"7d": 168 * time.Hour, "1 week": 168 * time.Hour, "250ms": 250 * time.Millisecond, "010s": 10 * time.Second,
		"1 hour and 5 minutes": 65 * time.Minute, "1h, 5m": 65 * time.Minute, "4.35s": 4350 * time.Millisecond,
	} {
		if got, err := moment.ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "5", "s", "1h30", "1,5h", "1 000 s", "-5s", "5 years", "1e3s", "200000d"} {
		if got, err := moment.ParseDuration(text); fault.KindOf(err) != fault.Usage {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}
