package sqlserver

import (
	"cmp"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const defaultPort = "3100"

// Address is a server's URL, parsed.
type Address struct {
	config *mysql.Config
	// dialect is empty unless the URL forces one.
	dialect Dialect
	zone    *time.Location
}

// ParseURL reads mysql://user:password@host:port/[database], with the parameters
// dialect, time_zone and tls. It connects to nothing, and its errors repeat no part of
// the URL, where a mistyped password could be anywhere.
func ParseURL(text string) (*Address, error) {
	refuse := func(cause string) (*Address, error) {
		return nil, fault.New(fault.Usage, "the URL %s; write it as mysql://USER:PASSWORD@HOST:PORT/, with special characters percent-encoded", cause)
	}
	u, err := url.Parse(text)
	switch {
	case err != nil:
		return refuse("is malformed")
	case u.Scheme != "mysql":
		return refuse("does not start with mysql://")
	case u.Hostname() == "":
		return refuse("has no host")
	case u.User.Username() == "":
		return refuse("has no user")
	case u.Fragment != "" || strings.ContainsAny(strings.TrimPrefix(u.Path, "/"), "/@"):
		return refuse("has more than a database after its port")
	}
	port := cmp.Or(u.Port(), defaultPort)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return refuse("has no valid port")
	}
	c := mysql.NewConfig()
	c.Net, c.Addr, c.User, c.DBName = "tcp", net.JoinHostPort(u.Hostname(), port), u.User.Username(), strings.TrimPrefix(u.Path, "/")
	c.Passwd, _ = u.User.Password()
	c.Timeout, c.Logger = connectTimeout, &mysql.NopLogger{}
	a := &Address{config: c, zone: time.UTC}

	// A plus is the sign of an offset, and no space.
	query, err := url.ParseQuery(strings.ReplaceAll(u.RawQuery, "+", "%2B"))
	if err != nil {
		return refuse("has malformed parameters")
	}
	for name, values := range query {
		if err := a.set(name, values[len(values)-1]); err != nil {
			return nil, err
		}
	}
	return a, nil
}

func (a *Address) set(name, value string) (err error) {
	switch name {
	case "dialect":
		if a.dialect = Dialect(value); a.dialect != YaoBase && a.dialect != MySQL {
			return fault.New(fault.Usage, "the URL's dialect is unknown; give %s or %s, or leave it out", YaoBase, MySQL)
		}
	case "time_zone":
		a.zone, err = LoadZone(value)
	case "tls":
		if a.config.TLSConfig = value; !slices.Contains([]string{"true", "false", "skip-verify", "preferred"}, value) {
			return fault.New(fault.Usage, "the URL's tls is unknown; give true, skip-verify, preferred or false")
		}
	default:
		return fault.New(fault.Usage, "the URL has an unknown parameter; it takes dialect, time_zone and tls")
	}
	return err
}
