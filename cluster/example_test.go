package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"

	"github.com/vigil/vigil/cluster"
)

func Example() {
	ctx, anyPort := context.Background(), netip.MustParseAddrPort("127.0.0.1:0")
	member := func(name string, boot uint64) cluster.Member {
		// Gossip only passes the transport address on.
		return cluster.Member{Name: name, Boot: boot, Cluster: "example", Transport: anyPort}
	}

	events := make(chan cluster.Event, 16)
	a, err := cluster.Start(cluster.Config{Self: member("a", 1), Bind: anyPort, OnEvent: func(e cluster.Event) { events <- e }})
	if err != nil {
		log.Fatal(err)
	}
	b, err := cluster.Start(cluster.Config{Self: member("b", 2), Bind: anyPort, Seeds: []string{a.Self().Gossip.String()}})
	if err != nil {
		log.Fatal(err)
	}
	if err := b.Join(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println("a hears of", (<-events).Member.Name)

	if err := errors.Join(b.Leave(ctx), a.Leave(ctx)); err != nil {
		log.Fatal(err)
	}
	// Output: a hears of b
}
