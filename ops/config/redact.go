package config

import (
	"net/url"
	"regexp"
	"strings"
)

const (
	secretNames = `(?i)[\w.-]*(password|passwd|pwd|secret|token)`
	quotedText  = `('(\\.|[^'\\])*'?|"(\\.|[^"\\])*"?)`
)

var (
	secretName = regexp.MustCompile(`^` + secretNames + `$`)
	// secretPair runs on to the next key, which it captures, since a password
	// with spaces may lack its quotes.
	secretPair = regexp.MustCompile(`(?s)` + secretNames + `\s*=\s*` + quotedText + `?(\\.|\S)*(\s+\S+)*?(\s*$|\s+(?P<next>\w+\s*=))`)
	innerLogin = regexp.MustCompile(`(://[^:/@]*)(?s::.*)@`)
	looseLogin = regexp.MustCompile(`^([^:=]*)(?s::.*)@`)
)

// Redact removes the password from a URL's userinfo and parameters, leaving a
// URL that works once the password is given some other way. From anything else,
// such as a broken URL or a key=value string, it removes what may be a password.
func Redact(address string) string {
	u, ok := splitURL(strings.TrimSpace(address))
	if !ok {
		return redactText(address)
	}
	spilled := u.spilled()
	u.tail = withoutSecrets(u.tail)
	if spilled {
		return u.scheme + "://" + redactSpilled(u.userinfo+u.hosts+u.tail)
	}
	if user, _, hasPassword := strings.Cut(u.userinfo, ":"); hasPassword {
		u.userinfo = strings.TrimPrefix(user+"@", "@")
	}
	return u.String()
}

// redactSpilled drops everything from the first colon to the last @, or to the
// end if there is none.
func redactSpilled(text string) string {
	user, rest, _ := strings.Cut(text, ":")
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		user += rest[at:]
	}
	return withoutSecrets(user)
}

func redactText(text string) string {
	text = withoutPairs(text)
	if innerLogin.MatchString(text) {
		return innerLogin.ReplaceAllString(text, "$1@")
	}
	return looseLogin.ReplaceAllString(text, "$1@")
}

func withoutPairs(text string) string {
	for {
		m := secretPair.FindStringSubmatchIndex(text)
		if m == nil {
			return text
		}
		next := secretPair.ExpandString(nil, "${next}", text, m)
		text = strings.TrimSpace(text[:m[0]] + string(next) + text[m[1]:])
	}
}

// withoutSecrets drops secret parameters and leaves the others as written.
func withoutSecrets(tail string) string {
	path, query, _ := strings.Cut(tail, "?")
	var kept []string
	secret := false
	for param := range strings.SplitSeq(query, "&") {
		// Text without = is the rest of the previous value.
		if name, _, named := strings.Cut(param, "="); named {
			decoded, err := url.QueryUnescape(name)
			secret = err != nil || secretName.MatchString(strings.TrimSpace(decoded))
		}
		if !secret && param != "" {
			kept = append(kept, withoutPairs(param))
		}
	}
	if len(kept) == 0 {
		return withoutPairs(path)
	}
	return withoutPairs(path) + "?" + strings.Join(kept, "&")
}
