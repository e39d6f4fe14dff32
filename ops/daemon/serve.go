package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// serve answers health checks until ctx ends.
func serve(ctx context.Context, s *site.Site, running *sync.WaitGroup, ready func() bool) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.Config.Listen)
	if err != nil {
		return fault.New(fault.Usage, "%w; stop what uses that address, or set another as `listen`", err)
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !ready() {
			http.Error(w, "a tap is not running", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second}
	s.Log.Info("listening", "address", listener.Addr().String())
	running.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.Log.Error("health checks are no longer served", "error", err)
		}
	})
	running.Go(func() {
		<-ctx.Done()
		if err := server.Close(); err != nil {
			s.Log.Warn("the listener did not close cleanly", "error", err)
		}
	})
	return nil
}
