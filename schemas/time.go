package schemas

import (
	"encoding/json"
	"time"
)

// Time is microseconds since 1970 UTC.
type Time int64

// endOfTime is the last moment that RFC 3339 can write.
const endOfTime Time = 253402300799999999

// TimeOf converts t, dropping its nanoseconds.
func TimeOf(t time.Time) Time { return Time(t.UnixMicro()) }

// UTC converts t to a time.Time.
func (t Time) UTC() time.Time { return time.UnixMicro(int64(t)).UTC() }

// Hour numbers the UTC hour that holds t.
func (t Time) Hour() int64 { return int64(t) / time.Hour.Microseconds() }

// String gives RFC 3339 in UTC with six fractional digits.
func (t Time) String() string { return t.UTC().Format("2006-01-02T15:04:05.000000Z") }

// MarshalJSON writes the form of String.
func (t Time) MarshalJSON() ([]byte, error) { return json.Marshal(t.String()) }

// UnmarshalJSON reads RFC 3339.
func (t *Time) UnmarshalJSON(data []byte) error {
	var parsed time.Time
	err := parsed.UnmarshalJSON(data)
	*t = TimeOf(parsed)
	return err
}
