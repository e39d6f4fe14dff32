package config

import (
	"cmp"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

const (
	embedded = "embedded"
	kafka    = "kafka"
	nats     = "nats"

	busExamples   = "embedded, kafka://host:9092,host:9093 or nats://host:4222"
	maxPartitions = 1024
	maxReplicas   = 32
	maxRetention  = 3650 * 24 * time.Hour
)

var (
	defaultPorts = map[string]string{kafka: "9092", nats: "4222"}
	topicPrefix  = regexp.MustCompile(`^([A-Za-z0-9][A-Za-z0-9._-]{0,99})?$`)
)

func (b *Bus) read(v value) error {
	read := b.readURL
	if v.node.Kind == yaml.MappingNode {
		read = b.readMapping
	}
	if err := read(v); err != nil {
		return err
	}
	o := &b.Options
	switch {
	case b.Kind == embedded && (o.TLS != nil || o.User+o.Password+o.Mechanism != "" || o.Replicas > 1):
		return v.errorf("the embedded bus has no use for tls, user, password, mechanism or replicas; remove them, or add the url of a Kafka or NATS bus")
	case b.Kind == nats && o.Mechanism != "":
		return v.errorf("mechanism applies to Kafka alone; remove it")
	case o.User == "" && o.Password+o.Mechanism != "":
		return v.errorf("a password or mechanism is set, but no user; add the user")
	case o.User != "" && o.Password == "":
		return v.errorf("a user is set, but no password; add the password")
	case b.Kind == kafka && o.User != "":
		o.Mechanism = cmp.Or(o.Mechanism, "plain")
	}
	return nil
}

func (b *Bus) readMapping(v value) error {
	o := &b.Options
	var user, password string
	err := v.mapping(keys{
		"url":          b.readURL,
		"partitions":   into(&b.Partitions, count(maxPartitions)),
		"replicas":     into(&o.Replicas, count(maxReplicas)),
		"retention":    into(&o.Retention, duration(time.Second, maxRetention)),
		"topic_prefix": into(&b.TopicPrefix, matching(topicPrefix, "use up to 100 of A-Z, a-z, 0-9, ., _ and -, starting with a letter or digit")),
		"tls":          into(&o.TLS, tlsConfig),
		"mechanism":    into(&o.Mechanism, oneOf("plain", "scram-sha-256", "scram-sha-512")),
		"user":         into(&user, value.text),
		"password":     into(&password, value.text),
	})
	if err != nil {
		return err
	}
	if user != "" && o.User != "" || password != "" && o.Password != "" {
		return v.errorf("the user or password is both in the url and under its own key; keep one of the two")
	}
	o.User, o.Password = cmp.Or(user, o.User), cmp.Or(password, o.Password)
	return nil
}

func (b *Bus) readURL(v value) error {
	text, err := v.urlText()
	if err != nil || strings.EqualFold(text, embedded) {
		return err
	}
	u, err := v.checkURL(text, busExamples)
	if err != nil {
		return err
	}
	b.Kind = strings.ToLower(u.scheme)
	if defaultPorts[b.Kind] == "" {
		return v.errorf("unknown kind of bus %q; write %s", u.scheme, busExamples)
	}
	if u.tail != "" && u.tail != "/" {
		return v.errorf("the URL has a path or parameters; end it after the servers, and give settings as keys beside bus.url")
	}
	login, err := u.login()
	if err != nil {
		return v.errorf("%w", err)
	}
	b.Options.User = login.Username()
	b.Options.Password, _ = login.Password()
	for server := range strings.SplitSeq(u.hosts, ",") {
		parts := url.URL{Host: strings.TrimSpace(server)}
		host, port := parts.Hostname(), cmp.Or(parts.Port(), defaultPorts[b.Kind])
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" {
			return v.errorf("a server lacks its host or has a port outside 1 to 65535; write %s", busExamples)
		}
		b.Options.Addrs = append(b.Options.Addrs, net.JoinHostPort(host, port))
	}
	return nil
}
