package kafka

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// fixes are what an operator can do about a broker's refusal.
var fixes = map[*kerr.Error]string{
	kerr.SaslAuthenticationFailed:   "check bus.user, bus.password and bus.mechanism",
	kerr.UnsupportedSaslMechanism:   "set bus.mechanism to one that the listener enables",
	kerr.IllegalSaslState:           "use a listener with SASL, or remove bus.user",
	kerr.TopicAuthorizationFailed:   "grant the user Create, DescribeConfigs, Read and Write on the topic",
	kerr.GroupAuthorizationFailed:   "grant the user Read on the group",
	kerr.ClusterAuthorizationFailed: "grant the user Write on the topic and IdempotentWrite on the cluster",
	kerr.InvalidReplicationFactor:   "set bus.replicas no higher than the number of brokers",
	kerr.InvalidTopicException:      "choose another bus.topic_prefix or source name",
	kerr.PolicyViolation:            "change the bus settings to suit the cluster's policy, or create the topic yourself",
	kerr.InvalidConfig:              "change the bus settings, or create the topic yourself",
	kerr.InvalidSessionTimeout:      "set the brokers' group.min.session.timeout.ms to 6000, its default",
}

// explain wraps a client's error with the step, and classifies it.
func explain(step string, err error) error {
	err = fmt.Errorf("%s: %w", step, err)
	if code, ok := errors.AsType[*kerr.Error](err); ok && fixes[code] != "" {
		return fault.New(fault.Usage, "%w; %s", err, fixes[code])
	}
	if usage := driver.ExplainTLS(err); usage != nil {
		return usage
	}
	return err
}

// explainGreeting is explain for the first contact. A listener that expects
// another protocol just hangs up; later on, that means a broker going down.
func (c *cluster) explainGreeting(err error) error {
	if explained := explain("log in", err); driver.Final(explained) {
		return explained
	}
	var hungUp *kgo.ErrFirstReadEOF
	alerted := strings.Contains(err.Error(), "tls alert record") // the client has no type for this
	if errors.As(err, &hungUp) || alerted || c.opts.TLS != nil && errors.Is(err, io.EOF) {
		return fault.New(fault.Usage, "%w; make bus.tls and bus.user match what the listener expects", err)
	}
	return fmt.Errorf("no broker answers: %w; check the address, and that Kafka is running", err)
}
