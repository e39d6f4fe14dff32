package nats

import (
	"fmt"
	"log/slog"
	"sync/atomic"
)

// serverLog keeps the embedded server from printing, and from ending the
// process on a fatal error. Its complaints go to slog at the debug level.
type serverLog struct {
	first atomic.Pointer[error]
}

// failure returns the first error that the server logged, or nil.
func (l *serverLog) failure() error {
	if err := l.first.Load(); err != nil {
		return *err
	}
	return nil
}

func (l *serverLog) Fatalf(format string, args ...any) { l.Errorf(format, args...) }

func (l *serverLog) Errorf(format string, args ...any) {
	l.first.CompareAndSwap(nil, new(fmt.Errorf(format, args...)))
	l.Warnf(format, args...)
}

func (*serverLog) Warnf(format string, args ...any) {
	slog.Debug("the embedded bus reported a problem", "problem", fmt.Sprintf(format, args...))
}

func (*serverLog) Noticef(string, ...any) {}
func (*serverLog) Debugf(string, ...any)  {}
func (*serverLog) Tracef(string, ...any)  {}
