package memory_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/transport/memory"
)

func ExampleNetwork_Kill() {
	ctx, network := context.Background(), memory.NewNetwork()
	start := func(name string, seeds ...string) *actor.ActorSystem {
		sys, err := actor.Start(ctx, actor.Config{
			Name:    name,
			Cluster: &actor.ClusterConfig{Transport: network.Driver(name), Bind: "127.0.0.1:0", Join: seeds},
		})
		if err != nil {
			log.Fatal(err)
		}
		return sys
	}
	a := start("a")
	b := start("b", a.Addr())
	events := a.SubscribeEvents()
	e := <-events.C
	fmt.Println(e.Kind, e.Node)

	network.Kill("b")
	e = <-events.C
	fmt.Println(e.Kind, e.Node, e.Cause)

	// Kill takes away only the network, so b still has goroutines to stop.
	ended, cancel := context.WithCancel(ctx)
	cancel()
	if err := errors.Join(b.Shutdown(ended), a.Shutdown(ctx)); err != nil {
		log.Fatal(err)
	}
	// Output:
	// node_joined b
	// node_failed b connection_refused
}
