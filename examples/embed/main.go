// Command embed is an ordinary HTTP service with an actor system inside. One actor
// owns the seats of a hall, so concurrent requests need no lock, and its timers free
// the seats whose holds run out.
//
//	go run ./examples/embed
//	curl -X POST localhost:8080/seats/7
//	curl localhost:8080/seats
//	curl localhost:8080/healthz
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/vigil/vigil/actor"
)

func main() {
	addr := flag.String("listen", "127.0.0.1:8080", "the HTTP address")
	hold := flag.Duration("hold", time.Minute, "how long a seat stays held")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, *addr, *hold); err != nil {
		fmt.Fprintln(os.Stderr, "embed:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, addr string, hold time.Duration) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w: choose another address with -listen", err)
	}
	defer listener.Close()
	sys, err := actor.Start(ctx, actor.Config{}) // a local system opens no port
	if err != nil {
		return err
	}
	hall, err := actor.Spawn(sys, func() *Hall { return &Hall{hold: hold} })
	if err != nil {
		return errors.Join(err, sys.Shutdown(ctx))
	}

	server := &http.Server{Handler: routes(sys, hall), ReadHeaderTimeout: 5 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	fmt.Printf("Listening on http://%s\n", listener.Addr())
	select {
	case err = <-failed:
	case <-ctx.Done():
	}

	// HTTP stops first, so that requests under way can still reach the actors.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return errors.Join(err, server.Shutdown(ctx), sys.Shutdown(ctx))
}

func routes(sys *actor.ActorSystem, hall actor.Ref[*Hall]) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /seats/{seat}", func(w http.ResponseWriter, r *http.Request) {
		seat, err := strconv.Atoi(r.PathValue("seat"))
		if err != nil {
			respond(w, 0, ErrNoSeat)
			return
		}
		until, err := actor.Ask(r.Context(), hall, Hold{seat})
		respond(w, map[string]time.Time{"until": until}, err)
	})
	mux.HandleFunc("GET /seats", func(w http.ResponseWriter, r *http.Request) {
		held, err := actor.Ask(r.Context(), hall, ListHeld{})
		respond(w, map[string][]int{"held": held}, err)
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if health := sys.Health(); health.Ready {
			respond(w, health, nil)
		} else {
			http.Error(w, health.System.Reason, http.StatusServiceUnavailable)
		}
	})
	return mux
}

func respond[T any](w http.ResponseWriter, body T, err error) {
	switch {
	case errors.Is(err, ErrNoSeat):
		http.Error(w, err.Error(), http.StatusNotFound)
	case errors.Is(err, ErrHeld):
		http.Error(w, err.Error(), http.StatusConflict)
	case err != nil:
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(body)
	}
}
