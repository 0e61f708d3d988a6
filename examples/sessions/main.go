// Command sessions is a line server that keeps an actor for each client, and
// never cleans up after one: the session manager does.
//
//	go run ./examples/sessions
//
// shows a client that vanishes and one that only keeps quiet. With
// -listen 127.0.0.1:7000 it serves your own clients, such as nc, until interrupted.
package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/sessions"
)

// Tally is the state of one client.
type Tally struct{ lines int }

// Count adds a line, and replies with the total.
type Count struct{}

func (Count) Handle(_ *actor.Context, t *Tally) (int, error) {
	t.lines++
	return t.lines, nil
}

func main() {
	listen := flag.String("listen", "", "serve on this address in place of the demonstration")
	interval := flag.Duration("interval", 4*time.Second, "time between checks")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout, *listen, *interval)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, address string, interval time.Duration) (err error) {
	sys, err := actor.Start(ctx, actor.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, sys.Shutdown(context.Background())) }()

	ended := make(chan struct{}, 1)
	manager, err := sessions.Start(sys, sessions.Config[string]{
		Interval: interval,
		OnRemove: func(s *sessions.Session[string], why sessions.Reason) {
			fmt.Fprintf(out, "%s's session ended: %s\n", s.Value(), why)
			select {
			case ended <- struct{}{}:
			default:
			}
		},
	})
	if err != nil {
		return err
	}

	listener, err := net.Listen("tcp", cmp.Or(address, "127.0.0.1:0"))
	if err != nil {
		return err
	}
	defer listener.Close()
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				if err := serve(sys, manager, client); err != nil {
					fmt.Fprintln(client, err)
					_ = client.Close()
				}
			}()
		}
	}()
	if address == "" {
		return demonstrate(ctx, out, listener.Addr().String(), ended)
	}
	fmt.Fprintln(out, "listening on", listener.Addr(), "- send a name, then lines")
	<-ctx.Done()
	return nil
}

// serve takes the first line as the client's name, and counts its lines.
func serve(sys *actor.ActorSystem, manager *sessions.Manager[string], client net.Conn) error {
	lines := bufio.NewScanner(client)
	if !lines.Scan() {
		return errors.New("send a name first")
	}
	conn, err := manager.TCP(client)
	if err != nil {
		return err
	}
	session, err := manager.Add(rand.Text(), conn, lines.Text())
	if err != nil {
		return err
	}
	tally, err := actor.Spawn(sys, func() *Tally { return &Tally{} })
	if err != nil {
		return err
	}
	if err := sessions.Bind(session, tally); err != nil {
		tally.Kill()
		return err
	}
	for more := true; more; more = lines.Scan() {
		n, err := actor.Ask(session.Context(), tally, Count{})
		if err != nil {
			return err
		}
		fmt.Fprintln(client, "line", n)
	}
	return nil
}
