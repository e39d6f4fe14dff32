package schemas

import (
	"fmt"
	"strings"
)

// Severity is how much a finding matters.
type Severity string

// The severities.
const (
	Passed     Severity = "ok"
	NotCovered Severity = "not_covered" // something that a restore will not bring back
	Warning    Severity = "warning"
	Problem    Severity = "problem" // Tidemark cannot work until this is fixed
)

// Finding is one result of checking a source, the bus or the store.
type Finding struct {
	Severity Severity `json:"severity"`
	Message  string   `json:"message"`
	Fix      string   `json:"fix,omitempty"`
}

// FindingOf splits an error into its cause and its fix.
func FindingOf(severity Severity, err error) Finding {
	cause, fix, _ := strings.Cut(err.Error(), "; ")
	return Finding{Severity: severity, Message: cause, Fix: fix}
}

// Findings are the results of a check, in order.
type Findings []Finding

// Add formats a finding's message.
func (f *Findings) Add(severity Severity, fix, format string, args ...any) {
	*f = append(*f, Finding{Severity: severity, Message: fmt.Sprintf(format, args...), Fix: fix})
}

// AddError adds the FindingOf an error.
func (f *Findings) AddError(severity Severity, err error) { *f = append(*f, FindingOf(severity, err)) }
