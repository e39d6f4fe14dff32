package kafka_test

import (
	"errors"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
)

func fakeCluster(t *testing.T, brokers int) (*kfake.Cluster, bus.Bus) {
	t.Helper()
	cluster, err := kfake.NewCluster(kfake.NumBrokers(brokers))
	bustest.Check(t, err)
	t.Cleanup(cluster.Close)
	return cluster, open.Connect(t, bus.Options{Addrs: cluster.ListenAddrs()})
}

// refuseNextProduce answers one produce request with an error, storing nothing.
func refuseNextProduce(cluster *kfake.Cluster, refusal *kerr.Error) {
	cluster.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		req := r.(*kmsg.ProduceRequest)
		resp := req.ResponseKind().(*kmsg.ProduceResponse)
		for _, topic := range req.Topics {
			answer := kmsg.ProduceResponseTopic{Topic: topic.Topic, TopicID: topic.TopicID}
			for _, partition := range topic.Partitions {
				p := kmsg.NewProduceResponseTopicPartition()
				p.Partition, p.ErrorCode = partition.Partition, refusal.Code
				answer.Partitions = append(answer.Partitions, p)
			}
			resp.Topics = append(resp.Topics, answer)
		}
		return resp, nil, true
	})
}

func TestProducerStopsAtFirstLoss(t *testing.T) {
	for _, refusal := range []*kerr.Error{kerr.OutOfOrderSequenceNumber, kerr.MessageTooLarge} {
		t.Run(refusal.Message, func(t *testing.T) {
			cluster, b := fakeCluster(t, 1)
			ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
			p := bustest.Produce(t, b, topic)
			bustest.Send(t, p, 0, "kept")
			refuseNextProduce(cluster, refusal)
			bustest.Check(t, p.Send(ctx, 0, nil, []byte("lost")))
			for _, err := range []error{p.Flush(ctx), p.Send(ctx, 0, nil, []byte("after")), p.Flush(ctx)} {
				if !errors.Is(err, refusal) {
					t.Errorf("got %v, want %v", err, refusal)
				}
			}
			bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), "kept")
		})
	}
}

func TestOrderSurvivesRetriesAndElections(t *testing.T) {
	cluster, b := fakeCluster(t, 3)
	ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
	p, c := bustest.Produce(t, b, topic), bustest.Consume(t, b, topic, 0, 0)
	values := bustest.Values(400, 50_000)
	refuseNextProduce(cluster, kerr.NotEnoughReplicas)
	for i, value := range values {
		if i%100 == 50 {
			bustest.Check(t, cluster.MoveTopicPartition(topic.Name, 0, int32(i%3)))
		}
		bustest.Check(t, p.Send(ctx, 0, nil, []byte(value)))
	}
	bustest.Check(t, p.Flush(ctx))
	bustest.WantValues(t, bustest.ReadTo(t, c, bustest.End(t, b, topic, 0)), values...)
}

func TestReplicasFollowTheCluster(t *testing.T) {
	cluster, b := fakeCluster(t, 5)
	topic := bustest.NewTopic(t, b, 1)
	admin := kadm.NewClient(newClient(t, cluster.ListenAddrs()[0]))
	topics, err := admin.ListTopics(t.Context(), topic.Name)
	bustest.Check(t, err)
	resources, err := admin.DescribeTopicConfigs(t.Context(), topic.Name)
	bustest.Check(t, err)
	var inSync string
	for _, config := range resources[0].Configs {
		if config.Key == "min.insync.replicas" {
			inSync = config.MaybeValue()
		}
	}
	if replicas := topics[topic.Name].Partitions.NumReplicas(); replicas != 3 || inSync != "2" {
		t.Fatalf("got %d replicas with %q in sync, want 3 with 2", replicas, inSync)
	}
}
