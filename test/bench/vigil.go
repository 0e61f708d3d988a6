package main

import (
	"bytes"
	"context"
	"errors"
	"net"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/transport"
	"github.com/vigil/vigil/transport/tcp"
)

type sink struct{ bytes int }

func newSink() *sink { return &sink{} }

type note struct{ Body []byte }

func (m note) Handle(_ *actor.Context, s *sink) error {
	s.bytes += len(m.Body)
	return nil
}

type echo struct{ Body []byte }

func (m echo) Handle(*actor.Context, *sink) ([]byte, error) { return m.Body, nil }

type tally struct{}

func (tally) Handle(_ *actor.Context, s *sink) (int, error) { return s.bytes, nil }

var vigilOverTCP = vigilRuntime(tcp.New)

func vigilRuntime(driver func() transport.Driver) goRuntime {
	return goRuntime{
		serve: func(j job) (string, error) {
			n, err := startVigil(j, driver)
			if err != nil {
				return "", err
			}
			if len(j.Servers) == 0 { // a name has one holder in a cluster
				for _, name := range []string{streamActor, echoActor} {
					if _, err := actor.Spawn(n.sys, newSink, actor.Named(name)); err != nil {
						return "", err
					}
				}
			}
			return n.sys.Addr(), nil
		},
		client: func(j job) error {
			n, err := startVigil(j, driver)
			switch {
			case err != nil:
				return err
			case j.Work.Kind == "watch":
				return n.awaitDowns(j.Work.Count)
			case j.Work.Kind == "failover":
				return n.awaitFailover()
			}
			return measure(n, j.Work)
		},
	}
}

type vigilNode struct {
	sys    *actor.ActorSystem
	remote bool
}

func startVigil(j job, driver func() transport.Driver) (vigilNode, error) {
	err := errors.Join(
		actor.RegisterCast[note]("bench.note"),
		actor.RegisterCall[echo]("bench.echo"),
		actor.RegisterCall[tally]("bench.tally"),
		actor.RegisterCall[populate]("bench.populate"),
		sinkKind.Err())
	if err != nil {
		return vigilNode{}, err
	}
	cfg := actor.Config{Name: j.Name, Heartbeat: actor.HeartbeatConfig{Interval: j.Work.Interval, Timeout: j.Work.Timeout}}
	if j.remote() {
		cfg.Cluster = &actor.ClusterConfig{Transport: driver(), Bind: net.JoinHostPort(loopback, "0"), Join: j.Servers}
		if j.Server {
			cfg.Cluster.Roles = []string{serverRole}
		}
		if j.Work.Encrypted {
			cfg.Cluster.Secret = j.Secret
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	sys, err := actor.Start(ctx, cfg)
	if err == nil && j.remote() {
		err = sys.WaitForNodes(ctx, len(j.Servers)+1, actor.AnyNode())
	}
	return vigilNode{sys, j.remote()}, err
}

func (n vigilNode) spawn() (vigilRef, error) {
	ref, err := actor.Spawn(n.sys, newSink)
	return vigilRef{ref}, err
}

func (n vigilNode) receiver(name string) (vigilRef, error) {
	if !n.remote {
		return n.spawn()
	}
	ref, err := actor.Lookup[*sink](context.Background(), n.sys, name)
	return vigilRef{ref}, err
}

type vigilRef struct{ ref actor.Ref[*sink] }

func (r vigilRef) tell(n int, payload []byte, fresh bool) error {
	var msg actor.Cast[*sink] = note{payload}
	for range n {
		if fresh {
			msg = note{bytes.Clone(payload)}
		}
		if r.ref.Tell(msg) == nil {
			continue
		}
		// Send waits for room, and gives any other error again.
		if err := r.ref.Send(context.Background(), msg); err != nil {
			return err
		}
	}
	return nil
}

func (r vigilRef) asker(payload []byte) func() ([]byte, error) {
	var msg actor.Call[*sink, []byte] = echo{payload}
	return func() ([]byte, error) { return actor.Ask(context.Background(), r.ref, msg) }
}

func (r vigilRef) received() (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	return actor.Ask(ctx, r.ref, tally{})
}
