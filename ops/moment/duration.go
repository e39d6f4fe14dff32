package moment

import (
	"math/big"
	"regexp"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const day = 24 * time.Hour

var (
	bareNumber   = regexp.MustCompile(`^\d*\.?\d+$`)
	durationTerm = regexp.MustCompile(`^(\d*\.?\d+) ?(\pL+),? ?(?:and )?`)
)

// ParseDuration reads a length of time as people type it: 5s, 5 s, 1.5m, 1h30m,
// 2 hours, 7d. A day is 24 hours. Errors are fault.Usage and leave it to the
// caller to quote the text.
func ParseDuration(text string) (time.Duration, error) {
	rest := tidy(text)
	if bareNumber.MatchString(rest) {
		return 0, fault.New(fault.Usage, "the number has no unit; add one, as in %[1]ss for seconds, %[1]sm for minutes or %[1]sh for hours", rest)
	}
	// Exact arithmetic: a float would move a restore point by a microsecond.
	total := new(big.Rat)
	for more := true; more; more = rest != "" {
		term := durationTerm.FindStringSubmatch(rest)
		if term == nil {
			return 0, notDuration()
		}
		count, ok := new(big.Rat).SetString(term[1])
		unit := unitOf(term[2])
		if !ok || unit == 0 {
			return 0, notDuration()
		}
		total.Add(total, count.Mul(count, big.NewRat(int64(unit), 1)))
		rest = rest[len(term[0]):]
	}
	nanos := new(big.Int).Quo(total.Num(), total.Denom())
	if !nanos.IsInt64() {
		return 0, fault.New(fault.Usage, "the duration is too long; keep it under 292 years")
	}
	return time.Duration(nanos.Int64()), nil
}

func notDuration() error {
	return fault.New(fault.Usage, "not a duration; write a positive number and a unit (ms, s, m, h, d or w), as in 5s, 1.5h or 2 days")
}

// unitOf returns 0 for an unknown unit. Months and years have no fixed length.
func unitOf(name string) time.Duration {
	switch name {
	case "us", "µs", "μs", "microsecond", "microseconds":
		return time.Microsecond
	case "ms", "msec", "millisecond", "milliseconds":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	}
	return 0
}

// lookalikes undoes what word processors and web pages do to copied text.
var lookalikes = strings.NewReplacer("\u2212", "-", "\u2010", "-", "\u2011", "-", "\u2013", "-", "\u200b", "", "\ufeff", "")

// tidy lowers the case and leaves single plain spaces, between words only.
func tidy(text string) string {
	return strings.ToLower(strings.Join(strings.Fields(lookalikes.Replace(text)), " "))
}
