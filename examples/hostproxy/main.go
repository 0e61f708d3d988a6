// Command hostproxy starts two nodes on loopback. Actors on node "app" run
// commands on node "builder": one to its end, one that is cancelled, and one
// whose caller stops.
package main

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/hostproxy"
	"github.com/vigil/vigil/transport/tcp"
)

// Caller runs one command on the builder.
type Caller struct {
	request   hostproxy.Request
	execution *hostproxy.Execution
	done      chan struct{}
}

func (a *Caller) Init(c *actor.Context) error {
	a.execution = hostproxy.Exec[*Caller](c, "builder", a.request)
	return nil
}

func (a *Caller) OnCommandOutput(_ *actor.Context, out hostproxy.Output) error {
	fmt.Printf("%s", out.Data)
	return nil
}

func (a *Caller) OnCommandExit(c *actor.Context, res hostproxy.Result) error {
	fmt.Printf("%s: status %v, error %v\n", a.request.Command, res.Status, res.Err)
	close(a.done)
	c.Stop()
	return nil
}

// Cancel tells a Caller to give up its command.
type Cancel struct{}

func (Cancel) Handle(_ *actor.Context, a *Caller) error {
	a.execution.Cancel()
	return nil
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	builder := node(ctx, "builder")
	_, err := hostproxy.Start(ctx, builder, hostproxy.Config{Commands: []hostproxy.Command{{Path: "sort"}, {Path: "sleep"}}})
	check(err)
	app := node(ctx, "app", builder.Addr())

	call := func(req hostproxy.Request) (actor.Ref[*Caller], <-chan struct{}) {
		done := make(chan struct{})
		ref, err := actor.Spawn(app, func() *Caller { return &Caller{request: req, done: done} })
		check(err)
		return ref, done
	}
	awaitActive := func(want int) {
		for ; ; time.Sleep(10 * time.Millisecond) {
			active, err := hostproxy.List(ctx, app, "builder")
			if check(err); len(active) == want {
				fmt.Println("running on builder:", want)
				return
			}
		}
	}
	sleep := hostproxy.Request{Command: "sleep", Args: []string{"600"}}

	fmt.Println("-- input in, output back")
	_, done := call(hostproxy.Request{Command: "sort", Stdin: strings.NewReader("pear\napple\n")})
	<-done

	fmt.Println("-- the caller cancels")
	caller, done := call(sleep)
	awaitActive(1)
	check(caller.Tell(Cancel{}))
	<-done

	fmt.Println("-- the caller stops, and its command goes with it")
	caller, _ = call(sleep)
	awaitActive(1)
	check(caller.Stop(ctx))
	awaitActive(0)

	check(app.Shutdown(ctx))
	check(builder.Shutdown(ctx))
}

func node(ctx context.Context, name string, join ...string) *actor.ActorSystem {
	sys, err := actor.Start(ctx, actor.Config{
		Name:    name,
		Cluster: &actor.ClusterConfig{Bind: "127.0.0.1:0", Join: join, Transport: tcp.New()},
	})
	check(err)
	return sys
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
