package nats

import (
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
)

// serverLog keeps the embedded server from printing, and from ending the
// process on a fatal error. The host acts on its errors, and logs them then.
type serverLog struct {
	first atomic.Pointer[error]
}

// failure returns the first sign that the server is broken, or nil.
func (l *serverLog) failure() error {
	if err := l.first.Load(); err != nil {
		return *err
	}
	return nil
}

func (l *serverLog) Fatalf(format string, args ...any) { l.Errorf(format, args...) }

func (l *serverLog) Errorf(format string, args ...any) {
	l.first.CompareAndSwap(nil, new(fmt.Errorf(format, args...)))
}

// Warnf treats a missing file as an error, since writes keep failing on it.
// Other warnings, such as an index rebuilt after a kill, need nobody's attention.
func (l *serverLog) Warnf(format string, args ...any) {
	if strings.Contains(format, "Resource not found") {
		l.Errorf(format, args...)
		return
	}
	slog.Debug("the embedded bus reported a problem", "problem", fmt.Sprintf(format, args...))
}

func (*serverLog) Noticef(string, ...any) {}
func (*serverLog) Debugf(string, ...any)  {}
func (*serverLog) Tracef(string, ...any)  {}
