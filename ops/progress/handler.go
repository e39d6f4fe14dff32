package progress

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// timeLayout is RFC 3339 with microseconds, so a logged time can be restored to.
const timeLayout = "2006-01-02T15:04:05.000000Z07:00"

// handler writes records for people: time, level, message, then key=value.
type handler struct {
	screen *screen
	attrs  string // already formatted
	group  string // prefix of keys, with its dot
}

func (h *handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h *handler) Handle(_ context.Context, r slog.Record) error {
	var line strings.Builder
	if !r.Time.IsZero() {
		line.WriteString(r.Time.UTC().Format(time.RFC3339) + " ")
	}
	if r.Level != slog.LevelInfo {
		line.WriteString(r.Level.String() + " ")
	}
	line.WriteString(escape(r.Message) + h.attrs)
	for attr := range r.Attrs {
		line.WriteString(format(h.group, attr))
	}
	return h.screen.print(line.String())
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	with := *h
	with.attrs += format(h.group, attrs...)
	return &with
}

func (h *handler) WithGroup(name string) slog.Handler {
	with := *h
	with.group = nest(h.group, name)
	return &with
}

func nest(group, name string) string {
	if name == "" {
		return group
	}
	return group + name + "."
}

func format(group string, attrs ...slog.Attr) string {
	var out strings.Builder
	for _, attr := range attrs {
		switch v := attr.Value.Resolve(); {
		case v.Kind() == slog.KindGroup:
			out.WriteString(format(nest(group, attr.Key), v.Group()...))
		case attr.Key != "" || v.Any() != nil:
			out.WriteString(" " + quote(group+attr.Key) + "=" + quote(valueText(v)))
		}
	}
	return out.String()
}

func valueText(v slog.Value) string {
	if v.Kind() == slog.KindTime {
		return v.Time().UTC().Format(timeLayout)
	}
	if v.Kind() == slog.KindDuration {
		return rounded(v.Duration()).String()
	}
	return v.String()
}

func quote(text string) string {
	if text == "" || strings.ContainsAny(text, ` ="`) || escape(text) != text {
		return strconv.Quote(text)
	}
	return text
}

// escape spells out what a terminal would act on. Tenant and table names are
// data, and must not forge a line or move the cursor.
func escape(text string) string {
	var out strings.Builder
	for text != "" {
		r, n := utf8.DecodeRuneInString(text)
		char := text[:n]
		if r == utf8.RuneError || !strconv.IsPrint(r) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		out.WriteString(char)
		text = text[n:]
	}
	return out.String()
}
