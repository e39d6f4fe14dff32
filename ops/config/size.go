package config

import (
	"math"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// sizeForm has no comma: 1,500MB means different sizes in different countries.
var sizeForm = regexp.MustCompile(`^(\d*\.?\d+) ?([a-z]*)$`)

// ParseSize reads a number of bytes such as 4096, 64MB (powers of 1000) or
// 1.5 GiB (powers of 1024), in any letter case. Errors are fault.Usage and leave
// it to the caller to quote the text.
func ParseSize(text string) (int64, error) {
	if m := sizeForm.FindStringSubmatch(strings.ToLower(strings.Join(strings.Fields(text), " "))); m != nil {
		unit := m[2]
		if unit == "byte" || unit == "bytes" {
			unit = ""
		}
		if n, err := humanize.ParseBytes(m[1] + unit); err == nil && n <= math.MaxInt64 {
			return int64(n), nil
		}
	}
	return 0, fault.New(fault.Usage, "not a size; write a positive number without commas and a unit, as in 64MB or 1.5GiB, under 8EiB")
}
