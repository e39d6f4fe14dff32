package cluster

import (
	"encoding/json"
	"io"
	"slices"
)

// Lines returns rows as sorted text, for comparing.
func Lines(rows []Row) (lines []string) {
	for _, row := range rows {
		lines = append(lines, row.String())
	}
	slices.Sort(lines)
	return lines
}

// ReadExport returns the Lines of what `tidemark export` printed.
func ReadExport(r io.Reader) ([]string, error) {
	var rows []Row
	for lines := json.NewDecoder(r); lines.More(); {
		var row Row
		if err := lines.Decode(&row); err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return Lines(rows), nil
}
