package config

import (
	"cmp"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	defaultBy          = "schema"
	defaultMatch       = "*"
	defaultResendLimit = 256 << 20
	exampleURL         = "postgres://user@host:5432/database"
	nameRule           = "use up to 40 of A-Z, a-z, 0-9, _ and -, starting with a letter or digit"
)

var sourceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$`)

func sources(v value) ([]Source, error) {
	if v.node.Kind != yaml.SequenceNode || len(v.node.Content) == 0 {
		return nil, v.errorf("expected a list of at least one source; start each with `- name: NAME`, and put `url: URL` below its name")
	}
	var list []Source
	lines := map[string]int{} // names become folders, and some file systems ignore case
	for _, node := range v.node.Content {
		item := value{file: v.file, node: dealias(node), key: v.key, line: node.Line}
		s, err := source(item)
		if err != nil {
			return nil, err
		}
		folded := strings.ToLower(s.Name)
		if line, taken := lines[folded]; taken {
			return nil, item.errorf("the name %q is taken by the source on line %d; give each a name that differs by more than case", s.Name, line)
		}
		lines[folded] = item.line
		list = append(list, s)
	}
	return list, nil
}

func source(v value) (Source, error) {
	s := Source{Tenants: Tenants{By: defaultBy, Match: defaultMatch}, ResendLimit: defaultResendLimit}
	var address urlParts
	err := v.mapping(keys{
		"name":   into(&s.Name, matching(sourceName, nameRule)),
		"engine": into(&s.Engine, value.keyword),
		"url":    into(&address, sourceURL),
		"tenants": section(keys{
			"by":     into(&s.Tenants.By, value.keyword),
			"match":  into(&s.Tenants.Match, glob),
			"column": into(&s.Tenants.Column, value.text),
			"in":     into(&s.Tenants.In, value.text),
		}),
		"resend_limit": into(&s.ResendLimit, value.size),
		"shards":       nil,
		"app":          nil,
		"log_dirs":     nil,
		"data_dirs":    nil,
	})
	switch {
	case err != nil:
		return s, err
	case s.Name == "":
		return s, v.errorf("this source has no name; add one, as in `name: shop`")
	case address.scheme == "":
		return s, v.errorf("source %s has no url; add one, as in `url: %s`", s.Name, exampleURL)
	case s.Tenants.By == "column" && s.Tenants.Column == "":
		return s, v.errorf("source %s finds tenants by column, and does not say which; add one, as in `column: tenant_id`", s.Name)
	case s.Tenants.By != "column" && s.Tenants.Column+s.Tenants.In != "":
		return s, v.errorf("source %s has tenants.column or tenants.in, which need `by: column`; add that, or remove them", s.Name)
	}
	s.URL = address.String()
	s.Engine = engineName(cmp.Or(s.Engine, address.scheme))
	return s, nil
}

func engineName(name string) string {
	if strings.EqualFold(name, "postgresql") {
		return "postgres"
	}
	return strings.ToLower(name)
}

func sourceURL(v value) (urlParts, error) {
	text, err := v.urlText()
	if err != nil {
		return urlParts{}, err
	}
	return v.checkURL(text, exampleURL)
}

func glob(v value) (string, error) {
	pattern, err := v.text()
	if err != nil {
		return "", err
	}
	if pattern == "" {
		return "", v.errorf(`an empty pattern matches no tenant; write "*" for all of them`)
	}
	if backslashes := len(pattern) - len(strings.TrimRight(pattern, `\`)); backslashes%2 == 1 {
		return "", v.errorf("the pattern ends in a backslash that escapes nothing; double it or remove it")
	}
	return pattern, nil
}
