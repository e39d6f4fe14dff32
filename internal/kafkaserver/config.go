package kafkaserver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strings"
)

// Options add to a broker that has one plain listener, open to everyone.
type Options struct {
	// Cert and Key (PKCS #8), in PEM, open Server.TLSAddr.
	Cert, Key []byte
	// Users maps names to passwords and opens Server.SASLAddr, with PLAIN and
	// both SCRAM mechanisms. Users have no rights until ACLs grant them.
	Users map[string]string
	// Properties override the broker's settings.
	Properties map[string]string
}

// properties renders server.properties.
func (s *Server) properties() []byte {
	listeners := "PLAINTEXT://" + s.Addr
	p := map[string]string{
		"process.roles":                            "broker,controller",
		"node.id":                                  "1",
		"controller.quorum.voters":                 "1@" + s.controllerAddr,
		"controller.listener.names":                "CONTROLLER",
		"listener.security.protocol.map":           "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL:SASL_PLAINTEXT",
		"log.dirs":                                 s.path("data"),
		"log.cleaner.dedupe.buffer.size":           "2097152",
		"log.index.size.max.bytes":                 "1048576",
		"group.initial.rebalance.delay.ms":         "0",
		"offsets.topic.num.partitions":             "1",
		"offsets.topic.replication.factor":         "1",
		"transaction.state.log.num.partitions":     "1",
		"transaction.state.log.replication.factor": "1",
		"transaction.state.log.min.isr":            "1",
	}
	if s.TLSAddr != "" {
		listeners += ",SSL://" + s.TLSAddr
		p["ssl.keystore.type"] = "PEM"
		p["ssl.keystore.certificate.chain"] = string(s.opts.Cert)
		p["ssl.keystore.key"] = string(s.opts.Key)
	}
	if s.SASLAddr != "" {
		listeners += ",SASL://" + s.SASLAddr
		var users strings.Builder
		for name, password := range s.opts.Users {
			fmt.Fprintf(&users, " user_%s=%q", name, password)
		}
		const scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
		p["sasl.enabled.mechanisms"] = "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512"
		p["listener.name.sasl.plain.sasl.jaas.config"] = "org.apache.kafka.common.security.plain.PlainLoginModule required" + users.String() + ";"
		p["listener.name.sasl.scram-sha-256.sasl.jaas.config"] = scram
		p["listener.name.sasl.scram-sha-512.sasl.jaas.config"] = scram
		p["authorizer.class.name"] = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
		p["super.users"] = "User:ANONYMOUS"
	}
	p["advertised.listeners"] = listeners
	p["listeners"] = listeners + ",CONTROLLER://" + s.controllerAddr
	maps.Copy(p, s.opts.Properties)

	escape := strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	var text []byte
	for key, value := range p {
		text = fmt.Appendf(text, "%s=%s\n", key, escape.Replace(value))
	}
	return text
}

// choosePorts gives each listener a free loopback port.
func (s *Server) choosePorts(ctx context.Context) (err error) {
	addrs := []*string{&s.Addr, &s.controllerAddr}
	if s.opts.Cert != nil {
		addrs = append(addrs, &s.TLSAddr)
	}
	if s.opts.Users != nil {
		addrs = append(addrs, &s.SASLAddr)
	}
	var held []net.Listener // until all are chosen, so that they differ
	defer func() {
		for _, l := range held {
			err = errors.Join(err, l.Close())
		}
	}()
	for _, addr := range addrs {
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		held = append(held, l)
		*addr = l.Addr().String()
	}
	return nil
}
