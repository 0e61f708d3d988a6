// Command failover spreads a pool of workers over three processes, and kills one of
// them under load. Every request is still answered, and the lost workers start again
// on the other two. It prints how long each took to answer again.
//
//	go run ./examples/failover
//	go run ./examples/failover -freeze
//
// The pool and its client are in pool.go.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/examples/internal/self"
	"github.com/vigil/vigil/transport/tcp"
)

func main() {
	freeze := flag.Bool("freeze", false, "freeze the node (SIGSTOP) instead of killing it")
	name := flag.String("node", "", "be this worker node (set by the example)")
	cluster := flag.String("cluster", "failover-"+rand.Text(), "the node's cluster (set by the example)")
	seed := flag.String("join", "", "the node's seed (set by the example)")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	cfg := actor.ClusterConfig{Transport: tcp.New(), Bind: "127.0.0.1:0", Name: *cluster}
	err := register()
	if err == nil && *name != "" {
		cfg.Join, cfg.Roles = []string{*seed}, []string{"worker"}
		err = serve(ctx, *name, cfg)
	} else if err == nil {
		err = front(ctx, cfg, *freeze)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "failover:", err)
		os.Exit(1)
	}
}

// serve is all that a worker node does: the pool's supervisor gives it its actors.
func serve(ctx context.Context, name string, cfg actor.ClusterConfig) error {
	sys, err := actor.Start(ctx, actor.Config{Name: name, Cluster: &cfg})
	if err != nil {
		return err
	}
	<-ctx.Done()
	return shutDown(sys)
}

func shutDown(sys *actor.ActorSystem) error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return sys.Shutdown(ctx)
}

// front holds the supervisor and the client.
func front(ctx context.Context, cfg actor.ClusterConfig, freeze bool) (err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	sys, err := actor.Start(ctx, actor.Config{Name: "front", Cluster: &cfg})
	if err != nil {
		return err
	}
	nodes := map[string]*self.Process{}
	defer func() {
		for _, p := range nodes {
			p.Close()
		}
		err = errors.Join(err, shutDown(sys))
	}()
	for _, name := range []string{"a", "b", "c"} {
		p, err := self.Start(nil, "-node", name, "-cluster", cfg.Name, "-join", sys.Addr())
		if err != nil {
			return err
		}
		nodes[name] = p
		fmt.Printf("Started node %s, pid %d.\n", name, p.PID())
	}
	if err := sys.WaitForNodes(ctx, len(nodes), actor.OnRole("worker")); err != nil {
		return err
	}
	if _, err := actor.Spawn(sys, func() *Pool { return &Pool{} }); err != nil {
		return err
	}
	return runTrial(ctx, sys, nodes["b"], freeze)
}
