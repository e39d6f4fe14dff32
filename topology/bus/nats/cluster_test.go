package nats

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
)

// startCluster returns three servers by name, and their addresses.
func startCluster(t *testing.T) (map[string]*server.Server, []string) {
	if testing.Short() {
		t.Skip("needs NATS servers; run without -short")
	}
	var routes []string
	var reserved []net.Listener
	for range 3 {
		l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		bustest.Check(t, err)
		reserved, routes = append(reserved, l), append(routes, "nats://"+l.Addr().String())
	}
	servers := map[string]*server.Server{}
	var addrs []string
	for _, l := range reserved {
		bustest.Check(t, l.Close())
		s, err := server.NewServer(&server.Options{
			ServerName: newToken(), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true,
			JetStream: true, StoreDir: t.TempDir(),
			Cluster: server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: l.Addr().(*net.TCPAddr).Port},
			Routes:  server.RoutesFromStr(strings.Join(routes, ",")),
		})
		bustest.Check(t, err)
		s.Start()
		t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
		bustest.Eventually(t, "the server listens", func() bool { return s.ReadyForConnections(time.Second) })
		servers[s.Name()], addrs = s, append(addrs, s.Addr().String())
	}
	bustest.Eventually(t, "the cluster forms", func() bool {
		for _, s := range servers {
			if len(s.JetStreamClusterPeers()) == len(servers) {
				return true
			}
		}
		return false
	})
	return servers, addrs
}

func TestCluster(t *testing.T) {
	t.Parallel()
	servers, addrs := startCluster(t)
	b := open.Connect(t, bus.Options{Addrs: addrs}).(external)
	t.Run("Contract", func(t *testing.T) { bustest.Run(t, harness(b, b.client, addrs[0])) })

	t.Run("LeaderDies", func(t *testing.T) {
		ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
		info := streamOf(t, b.client, topic).CachedInfo()
		if info.Config.Replicas != 3 {
			t.Fatalf("the stream has %d replicas, want 3", info.Config.Replicas)
		}
		p, c := bustest.Produce(t, b, topic), bustest.Consume(t, b, topic, 0, 0)
		values := bustest.Values(600, 50_000)
		for i, value := range values {
			if i == len(values)/2 {
				servers[info.Cluster.Leader].Shutdown()
			}
			bustest.Check(t, p.Send(ctx, 0, nil, []byte(value)))
		}
		bustest.Check(t, p.Flush(ctx))
		bustest.WantValues(t, bustest.ReadTo(t, c, bustest.End(t, b, topic, 0)), values...)
	})
}
