package schemas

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
