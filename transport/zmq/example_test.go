//go:build cgo

package zmq_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/transport/zmq"
)

func ExampleNew() {
	ctx := context.Background()
	start := func(name string, seeds ...string) *actor.ActorSystem {
		sys, err := actor.Start(ctx, actor.Config{
			Name:    name,
			Cluster: &actor.ClusterConfig{Transport: zmq.New(), Bind: "127.0.0.1:0", Name: "example", Join: seeds},
		})
		if err != nil {
			log.Fatal(err)
		}
		return sys
	}
	a := start("a")
	b := start("b", a.Addr())
	if err := a.WaitForNodes(ctx, 2, actor.AnyNode()); err != nil {
		log.Fatal(err)
	}
	peer := a.Peers()[0]
	fmt.Println("a reaches", peer.Name, "over", peer.Driver)

	if err := errors.Join(b.Shutdown(ctx), a.Shutdown(ctx)); err != nil {
		log.Fatal(err)
	}
	// Output: a reaches b over zmq
}
