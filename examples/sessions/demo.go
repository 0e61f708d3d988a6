package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
)

// demonstrate plays two clients. ended signals the end of a session.
func demonstrate(ctx context.Context, out io.Writer, address string, ended <-chan struct{}) error {
	say := func(conn net.Conn, name string) error {
		fmt.Fprintln(conn, name)
		reply, err := bufio.NewReader(conn).ReadString('\n')
		fmt.Fprintf(out, "%s hears: %s", name, reply)
		return err
	}
	clients := map[string]net.Conn{}
	for _, name := range []string{"quiet", "crasher"} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		clients[name] = conn
		defer conn.Close()
		if err := say(conn, name); err != nil {
			return err
		}
	}

	fmt.Fprintln(out, "crasher goes without a goodbye")
	_ = clients["crasher"].Close()
	select {
	case <-ended:
	case <-ctx.Done():
		return ctx.Err()
	}
	return say(clients["quiet"], "quiet")
}
