// Package fault classifies errors by what the operator should do about them.
// An error without a class is transient: trying again may help.
package fault

import (
	"errors"
	"fmt"
)

// Kind is the class of an error. Its value is the command's exit code.
type Kind int

// The classes of error.
const (
	Transient     Kind = 1 // trying again may help
	Usage         Kind = 2 // wrong usage, configuration or rights
	NotRestorable Kind = 3 // outside every window
	Damage        Kind = 4 // a damaged or missing object, or a failed verification
	Unsafe        Kind = 5 // refused, with nothing changed
)

type classified struct {
	kind Kind
	err  error
}

func (c *classified) Error() string { return c.err.Error() }
func (c *classified) Unwrap() error { return c.err }

// New formats an error of the given kind, as fmt.Errorf does. By convention the
// text gives the cause, then a semicolon and the fix. It never holds a row
// value or a secret.
func New(kind Kind, format string, args ...any) error {
	return &classified{kind: kind, err: fmt.Errorf(format, args...)}
}

// KindOf returns the outermost class in err's chain, or Transient.
func KindOf(err error) Kind {
	if c, ok := errors.AsType[*classified](err); ok {
		return c.kind
	}
	return Transient
}
