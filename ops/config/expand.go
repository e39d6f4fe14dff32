package config

import (
	"net/url"
	"regexp"
	"strings"
)

// reference matches an escaped opening, a variable, or an opening gone wrong.
var reference = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_]\w*)\}|\$\{`)

// expand replaces each ${VAR} with what place makes of its content, given the
// text written before and after it. Contents are not expanded again.
func (v value) expand(place func(before, content, after string) string) (string, error) {
	text, err := v.written()
	if err != nil {
		return "", err
	}
	var out strings.Builder
	done := 0
	for _, m := range reference.FindAllStringSubmatchIndex(text, -1) {
		start, end := m[0], m[1]
		out.WriteString(text[done:start])
		done = end
		switch text[start:end] {
		case "$${":
			out.WriteString("${")
		case "${":
			return "", v.errorf("${ does not start a variable; write ${NAME} with letters, digits and _, or $${ for a literal ${")
		default:
			name := text[m[2]:m[3]]
			content, set := v.file.lookup(name)
			if !set {
				return "", v.errorf("the environment variable %s is not set; export it, or write the value in its place", name)
			}
			out.WriteString(place(text[:start], content, text[end:]))
		}
	}
	return out.String() + text[done:], nil
}

// urlText is text for a URL: a variable that stands for a user, a password or
// a parameter's value is percent-encoded, so it may hold any character.
func (v value) urlText() (string, error) {
	text, err := v.expand(placeInURL)
	return strings.TrimSpace(text), err
}

var (
	inAuthority    = regexp.MustCompile(`^[^/?]*://([^/?]*)$`)
	beforeHost     = regexp.MustCompile(`^[^/?]*@`)
	inParameterVal = regexp.MustCompile(`\?(.*&)?[^&=]+=[^&]*$`)
)

func placeInURL(before, content, after string) string {
	if inParameterVal.MatchString(before) {
		return percentEncode(content)
	}
	login := inAuthority.FindStringSubmatch(before)
	if login == nil || !beforeHost.MatchString(after) {
		return content
	}
	if user, password, both := strings.Cut(content, ":"); both && login[1] == "" && strings.HasPrefix(after, "@") {
		return percentEncode(user) + ":" + percentEncode(password)
	}
	return percentEncode(content)
}

// percentEncode avoids + for a space, which only some readers of a URL decode.
func percentEncode(text string) string {
	return strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
}
