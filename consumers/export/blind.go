package export

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// addBlind files a change of a blind table. A merge's line has two fields for each
// cell: the place of its column, after a plus sign if it is an increment, and its value.
func (s *state) addBlind(t *table, c *schemas.Change) error {
	st := step{action: merge, table: t.ID, number: s.steps}
	values := c.After
	if c.Op == schemas.OpDelete {
		st.action, values = remove, c.Before
	}
	s.key, s.after = s.key[:0], s.after[:0]
	for i, v := range values {
		if i < len(t.Key) {
			s.key = append(row.AppendField(s.key, v), '\t')
		}
		if at := schemas.IndexOf(t.working, c.Columns[i]); at >= 0 {
			if v.Kind == schemas.Increment {
				s.after, v.Kind = append(s.after, '+'), schemas.Bytes
			}
			s.after = append(strconv.AppendInt(s.after, int64(at), 10), '\t')
			s.after = append(row.AppendField(s.after, v), '\t')
		}
	}
	st.key, st.line = s.key, s.after
	s.touched.add(st.hash(0))
	return s.passes[0].add(&st)
}

func (t *table) playBlind(st *step, r *heldRow) error {
	if st.action == remove {
		*r = heldRow{}
		return nil
	}
	fields := strings.Split(r.line, "\t")
	if r.copies == 0 {
		fields = slices.Repeat([]string{row.Null}, len(t.working))
	}
	for cells := st.line; len(cells) > 0; {
		var place, value []byte
		place, cells, _ = bytes.Cut(cells, tab)
		value, cells, _ = bytes.Cut(cells, tab)
		at, err := strconv.Atoi(string(place))
		if err != nil {
			return fmt.Errorf("read a spill file: %w", err)
		}
		if place[0] != '+' {
			fields[at] = string(value)
		} else if fields[at], err = add(t.working[at].Arithmetic, fields[at], string(value)); err != nil {
			return fault.New(fault.NotRestorable, "an increment takes column %q of table %q out of its type's range; use a moment before it", t.working[at].Name, t.Name)
		}
	}
	*r = heldRow{line: strings.Join(fields, "\t"), copies: 1}
	return nil
}

var errRange = errors.New("out of range")

// add returns a field with an increment added. Its error may quote both.
func add(how schemas.Arithmetic, field, increment string) (string, error) {
	if field == row.Null {
		switch field = "0"; how {
		case schemas.AddInstant:
			field = schemas.Time(0).String()
		case schemas.AddSpan:
			field = "00:00:00.000000"
		}
	}
	if how == schemas.AddFloat32 || how == schemas.AddFloat64 {
		return addFloats(how, field, increment)
	}
	by, err := strconv.ParseInt(increment, 10, 64)
	if err != nil {
		return "", err
	}
	switch how {
	case schemas.AddInstant:
		old, err := time.Parse(time.RFC3339, field)
		sum := schemas.TimeOf(old) + schemas.Time(by)
		if year := sum.UTC().Year(); year < 0 || year > 9999 {
			return "", errRange
		}
		return sum.String(), err
	case schemas.AddSpan:
		return addToSpan(field, by)
	}
	old, err := strconv.ParseInt(field, 10, 64)
	if how == schemas.AddInt32 {
		return strconv.Itoa(int(int32(old + by))), err
	}
	return strconv.FormatInt(old+by, 10), err
}

func addFloats(how schemas.Arithmetic, field, increment string) (string, error) {
	size := 64
	if how == schemas.AddFloat32 {
		size = 32
	}
	old, oldErr := strconv.ParseFloat(field, size)
	by, err := strconv.ParseFloat(increment, size)
	sum := old + by
	if size == 32 {
		sum = float64(float32(old) + float32(by))
	}
	return strconv.FormatFloat(sum, 'g', -1, size), errors.Join(oldErr, err)
}

func addToSpan(field string, by int64) (string, error) {
	var hours, minutes, seconds, micros int64
	digits, negative := strings.CutPrefix(field, "-")
	_, err := fmt.Sscanf(digits, "%d:%d:%d.%d", &hours, &minutes, &seconds, &micros)
	sum := ((hours*60+minutes)*60+seconds)*1e6 + micros
	if negative {
		sum = -sum
	}
	sum += by
	sign, n := "", uint64(sum)
	if sum < 0 {
		sign, n = "-", -n
	}
	return fmt.Sprintf("%s%02d:%02d:%02d.%06d", sign, n/3600e6, n/60e6%60, n/1e6%60, n%1e6), err
}
