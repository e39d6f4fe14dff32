package config_test

import (
	"net/url"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/ops/config"
)

// awkward draws text rich in what YAML, URLs and expansion give a meaning to.
var awkward = rapid.Map(rapid.SliceOfN(rapid.OneOf(
	rapid.SampledFrom(append(strings.Split("@/:#% ?&=+,'\"\\${}*\n\t\u2028\ufeff", ""), "${X}", "$${", "null", "%40")),
	rapid.StringMatching(`[^\x00]`),
), 1, 8), func(parts []string) string { return strings.Join(parts, "") })

func TestVariablesMayHoldAnyPassword(t *testing.T) {
	const text = `
bus: kafka://u:${PW}@a:${PORT},b
sources:
  - name: shop
    url: postgres://${PW}:x${PW}@localhost:${PORT}/app?sslpassword=${PW}&user=a@b
    tenants:
      match: ${PW}$${PW}
`
	t.Setenv("PORT", "5433")
	rapid.Check(t, func(r *rapid.T) {
		secret := awkward.Draw(r, "password")
		t.Setenv("PW", secret)
		c, err := config.Parse([]byte(text), path)
		if err != nil {
			r.Fatal(err)
		}
		s := c.Sources[0]
		u, err := url.Parse(s.URL)
		if err != nil {
			r.Fatal(err)
		}
		password, _ := u.User.Password()
		if u.User.Username() != secret || password != "x"+secret || u.Host != "localhost:5433" || u.Query().Get("sslpassword") != secret ||
			c.Bus.Options.Password != secret || s.Tenants.Match != secret+"${PW}" {
			r.Fatalf("loaded %+v", c)
		}
		u.User, u.RawQuery = url.User(secret), "user=a@b"
		if got, err := url.Parse(config.Redact(s.URL)); err != nil || got.String() != u.String() {
			r.Fatalf("redacted to %v, %v", got, err)
		}
	})
}

func TestVariablesForLargerPartsOfAURL(t *testing.T) {
	t.Setenv("WHOLE", "postgres://u:p%40@h/db?a=b\n")
	t.Setenv("LOGIN", "u:p@")
	for _, written := range []string{"${WHOLE}", "postgres://${LOGIN}@h/db?a=b"} {
		same(t, mustParse(t, "sources:\n- name: a\n  url: "+written).Sources[0].URL, "postgres://u:p%40@h/db?a=b")
	}
}

func TestRedact(t *testing.T) {
	for address, want := range map[string]string{
		"":                                       "",
		"postgres://u@h:5432/a@b?user=x@y":       "postgres://u@h:5432/a@b?user=x@y",
		"postgres:///db?host=/run/pg":            "postgres:///db?host=/run/pg",
		"postgres://u:pw@[::1]:5432,b:1/db":      "postgres://u@[::1]:5432,b:1/db",
		"postgres://u:${PW}@h:${PORT}/db":        "postgres://u@h:${PORT}/db",
		"postgres://:pw@h":                       "postgres://h",
		"postgres://h?b=%20&Password=p@w#x&y&a=": "postgres://h?b=%20&a=",
		"postgres://h/db?ssl%70assword=pw":       "postgres://h/db",
		"postgres://h/db&password=pw":            "postgres://h/db&",
		"postgres://u:p@w %@h/db":                "postgres://u@h/db",
		"postgres://u:p/w?#@h/db?password=a@b":   "postgres://u@h/db",
		"postgres://u:p@s/w@h/db":                "postgres://u@h/db",
		"postgres://u:12#pw@h":                   "postgres://u@h",
		"postgres://u:pw":                        "postgres://u",
		"jdbc:postgresql://u:pw@h/db":            "jdbc:postgresql://u@h/db",
		"u:p w@tcp(h:3306)/db":                   "u@tcp(h:3306)/db",
		"host=::1 password=pw user = a@b":        "host=::1 user = a@b",
		`password = 'p\' a=w' sslpassword=x a=b`: "a=b",
		"host=h password=p w dbname=d":           "host=h dbname=d",
		"host=h password='pw":                    "host=h",
	} {
		same(t, config.Redact(address), want)
	}
}

func TestStarterLoadsBack(t *testing.T) {
	t.Setenv("PW", "p w")
	rapid.Check(t, func(t *rapid.T) {
		want := config.Source{
			Name:        rapid.OneOf(rapid.StringMatching(`[A-Za-z0-9][A-Za-z0-9_-]{0,39}`), rapid.Just("null")).Draw(t, "name"),
			Engine:      rapid.SampledFrom([]string{"postgres", "otherbase"}).Draw(t, "engine"),
			URL:         "postgresql://u:${PW}@h/" + url.QueryEscape(awkward.Draw(t, "database")),
			Tenants:     config.Tenants{By: "schema", Match: awkward.Draw(t, "prefix") + "*"},
			ResendLimit: 256 << 20,
		}
		data, err := config.Starter(want)
		if err != nil {
			t.Fatal(err)
		}
		want.URL = strings.Replace(want.URL, "${PW}", "p%20w", 1)
		if c, err := config.Parse(data, path); err != nil || !reflect.DeepEqual(c.Sources[0], want) {
			t.Fatalf("%s\nloaded as %+v, %v", data, c, err)
		}
	})
}

func TestStarterNeedsAValidSourceButNoVariables(t *testing.T) {
	s := config.Source{Name: "shop", URL: "postgres://u:${UNSET_IN_TEST}@h/db"}
	if data, err := config.Starter(s); err != nil || !strings.Contains(string(data), s.URL) {
		t.Errorf("got %s, %v", data, err)
	}
	s.Name = "my shop"
	_, err := config.Starter(s)
	wantUsage(t, err, `"my shop" is not allowed`)
}
