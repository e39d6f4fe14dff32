package config

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	control  = regexp.MustCompile(`[^\P{Cc}\t]`)
	// oddSpace finds a space that YAML takes for text, where layout is meant.
	oddSpace = regexp.MustCompile(`^[ -]*(\w+:)?[^\PZ ]`)
)

// decode returns data as UTF-8 with plain newlines and no byte-order mark.
func (f *file) decode(data []byte) (string, error) {
	data, err := encodingOf(data).NewDecoder().Bytes(data)
	if err != nil {
		return "", f.errorf(1, "cannot decode the file: %w; save it as UTF-8", err)
	}
	text := newlines.Replace(strings.TrimLeft(string(data), "\ufeff"))
	for i, line := range strings.Split(text, "\n") {
		switch {
		case !utf8.ValidString(line):
			return "", f.errorf(i+1, "the line is not valid UTF-8; save the file as UTF-8")
		case control.MatchString(line):
			return "", f.errorf(i+1, "the line holds a control character; remove it, and save the file as UTF-8")
		case oddSpace.MatchString(line):
			return "", f.errorf(i+1, "the line is laid out with a non-breaking or other special space; use ordinary spaces")
		}
	}
	return text, nil
}

// encodingOf goes by the byte-order mark or, as YAML prescribes, by the zero
// bytes of the first character.
func encodingOf(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return encoding.Nop
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe\x00\x00") || bytes.HasPrefix(data[1:], []byte{0, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff") || data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe") || data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}
