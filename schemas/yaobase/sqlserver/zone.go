package sqlserver

import (
	"context"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// LoadZone finds a zone by its name, or by an offset like +08:00. The zone's String
// finds it again.
func LoadZone(name string) (*time.Location, error) {
	if t, err := time.Parse("-07:00", name); err == nil {
		_, offset := t.Zone()
		return time.FixedZone(name, offset), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" || name == "Local" {
		return nil, fault.New(fault.Usage, "the URL's time_zone is unknown; give a name like Asia/Shanghai, or an offset like +08:00")
	}
	return zone, nil
}

// zoneStep is the least by which two zones differ.
const zoneStep = 15 * time.Minute

// CheckZone refuses a YaoBase whose clock does not show the time in Zone. Nothing later
// would notice: a timestamp that is shifted on its way in is shifted back on its way out.
func (s *Server) CheckZone(ctx context.Context) error {
	if s.Dialect != YaoBase {
		return nil // Its columns have no zone.
	}
	rows, err := s.Rows(ctx, "SELECT CURRENT_TIMESTAMP")
	if err != nil {
		return err
	}
	var shown time.Time
	if len(rows) == 1 {
		shown, _ = time.Parse(time.DateTime, rows[0][0])
	}
	if shown.IsZero() {
		return fault.New(fault.Usage, "the server does not tell the time as YaoBase does; check the URL's dialect")
	}
	now := time.Now()
	_, expected := now.In(s.Zone).Zone()
	offset := shown.Sub(now).Round(zoneStep)
	if offset == time.Duration(expected)*time.Second {
		return nil
	}
	return fault.New(fault.Usage, "the server's clock is at UTC%s, which is not the time in %s, so dates and timestamps would be shifted; add the server's zone to the URL, as in ?time_zone=Asia/Shanghai",
		now.In(time.FixedZone("", int(offset.Seconds()))).Format("-07:00"), s.Zone)
}

// ambiguous reports whether another instant has the same local text, as when clocks go back.
func ambiguous(t time.Time) bool {
	_, offset := t.Zone()
	for _, near := range [...]time.Duration{-24 * time.Hour, 24 * time.Hour} {
		if _, other := t.Add(near).Zone(); other != offset {
			if _, there := t.Add(time.Duration(offset-other) * time.Second).Zone(); there == other {
				return true
			}
		}
	}
	return false
}

func errAmbiguous(zone *time.Location) error {
	return fmt.Errorf("an instant whose local time comes twice in %s", zone)
}
