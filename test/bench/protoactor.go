package main

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// protoSink takes BytesValue from other nodes, and a lighter plain struct locally.
type protoSink struct{ bytes int }

func (s *protoSink) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case *note:
		s.bytes += len(m.Body)
	case *echo:
		c.Respond(m)
	case *wrapperspb.BytesValue:
		if c.Sender() != nil {
			c.Respond(m)
		} else {
			s.bytes += len(m.Value)
		}
	case *emptypb.Empty:
		c.Respond(wrapperspb.Int64(int64(s.bytes)))
	}
}

type protoNode struct {
	system *actor.ActorSystem
	props  *actor.Props
	server string // its address, or "" in a local case
}

func startProto(j job) *protoNode {
	n := &protoNode{props: actor.PropsFromProducer(func() actor.Actor { return &protoSink{} })}
	n.system = actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	}))
	if j.remote() {
		// It batches 1,000 messages, which at 64 KiB is over gRPC's default of 4 MiB.
		limit := remote.WithServerOptions(grpc.MaxRecvMsgSize(2000 * largePayload))
		remote.NewRemote(n.system, remote.Configure(loopback, 0, limit)).Start()
	}
	if len(j.Servers) > 0 {
		n.server = j.Servers[0]
	}
	return n
}

func serveProto(j job) (string, error) {
	n := startProto(j)
	for _, name := range []string{streamActor, echoActor} {
		if _, err := n.system.Root.SpawnNamed(n.props, name); err != nil {
			return "", err
		}
	}
	return n.system.Address(), nil
}

func runProto(j job) error {
	n := startProto(j)
	if j.Work.Kind == "watch" {
		return n.awaitDown()
	}
	return measure(n, j.Work)
}

func (n *protoNode) spawn() (protoRef, error) {
	return protoRef{n, n.system.Root.Spawn(n.props)}, nil
}

func (n *protoNode) receiver(name string) (protoRef, error) {
	if n.server == "" {
		return n.spawn()
	}
	r := protoRef{n, actor.NewPID(n.server, name)}
	return r, expectBytes(r, 0) // the first message makes the connection
}

func (n *protoNode) awaitDown() error {
	target, err := n.receiver(echoActor)
	if err != nil {
		return err
	}
	watching, down := make(chan struct{}), make(chan time.Time, 1)
	n.system.Root.Spawn(actor.PropsFromFunc(func(c actor.Context) {
		switch c.Message().(type) {
		case *actor.Started:
			c.Watch(target.pid)
			close(watching)
		case *actor.Terminated:
			down <- time.Now()
		}
	}))
	<-watching
	if err := expectBytes(target, 0); err != nil {
		return err
	}
	reportArmed("0")
	reportNotice(<-down)
	return nil
}

type protoRef struct {
	node *protoNode
	pid  *actor.PID
}

func (r protoRef) message(payload []byte) any {
	if r.node.server != "" {
		return wrapperspb.Bytes(payload)
	}
	return &note{payload}
}

func (r protoRef) tell(n int, payload []byte, fresh bool) error {
	root, msg := r.node.system.Root, r.message(payload)
	for range n {
		if fresh {
			msg = r.message(bytes.Clone(payload))
		}
		root.Send(r.pid, msg)
	}
	return nil
}

func (r protoRef) asker(payload []byte) func() ([]byte, error) {
	var msg any = &echo{payload}
	if r.node.server != "" {
		msg = wrapperspb.Bytes(payload)
	}
	return func() ([]byte, error) {
		reply, err := r.node.system.Root.RequestFuture(r.pid, msg, askTimeout).Result()
		switch m := reply.(type) {
		case *echo:
			return m.Body, err
		case *wrapperspb.BytesValue:
			return m.Value, err
		}
		return nil, err
	}
}

func (r protoRef) received() (int, error) {
	reply, err := r.node.system.Root.RequestFuture(r.pid, &emptypb.Empty{}, drainTimeout).Result()
	if err != nil {
		return 0, err
	}
	count, ok := reply.(*wrapperspb.Int64Value)
	if !ok {
		return 0, fmt.Errorf("the count came as a %T", reply)
	}
	return int(count.Value), nil
}

func protoVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == "github.com/asynkron/protoactor-go" {
				return dep.Version
			}
		}
	}
	return "(version unknown)"
}
