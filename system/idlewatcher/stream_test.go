package idlewatcher_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/idlewatcher"
)

// during runs a Serve function for the rest of the test.
func during(t *testing.T, serve func(context.Context) error) {
	done := make(chan error)
	go func() { done <- serve(t.Context()) }()
	t.Cleanup(func() { must(t, <-done) })
}

func dial(t *testing.T, to net.Addr) net.Conn {
	conn, err := net.Dial(to.Network(), to.String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	return conn
}

// greeter speaks first, and echoes only after its client has finished.
func greeter(t *testing.T) string {
	ln := listen(t)
	go func() {
		for {
			conn, err := ln.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.WriteString(conn, "hi ")
				all, _ := io.ReadAll(conn)
				_, _ = conn.Write(all)
			}()
		}
	}()
	return ln.Addr().String()
}

func TestTCPIsHeldAndForwardedIntact(t *testing.T) {
	r := newRig(t)
	b := r.add(idlewatcher.Container{Name: "db", Target: "tcp://" + greeter(t), IdleTimeout: time.Millisecond, WakeTimeout: testenv.Patience}, checked)
	ln := listen(t)
	during(t, func(ctx context.Context) error { return b.ServeTCP(ctx, ln, "") })

	conn := dial(t, ln.Addr()).(*net.TCPConn)
	sent := bytes.Repeat([]byte("0123456789"), 400_000)
	written := make(chan error, 1)
	go func() { _, err := conn.Write(sent); written <- err }()
	b.holds(1)
	b.healthyOnceStarted()
	must(t, <-written)
	if s := b.status(); s.Active != 1 || !s.SleepsAt.IsZero() {
		t.Fatalf("with a connection open: %+v", s)
	}
	must(t, conn.CloseWrite())
	got, err := io.ReadAll(conn)
	if err != nil || !bytes.Equal(got, append([]byte("hi "), sent...)) {
		t.Fatalf("got %d bytes, %v", len(got), err)
	}
	b.becomes(napping)
}

func TestAFailedWakeResetsAHeldConnection(t *testing.T) {
	b := newRig(t).add(idlewatcher.Container{Name: "db", WakeTimeout: testenv.Patience}, checked)
	ln, server := listen(t), greeter(t)
	during(t, func(ctx context.Context) error { return b.ServeTCP(ctx, ln, server) })
	conn := dial(t, ln.Addr())
	b.holds(1)
	b.disconnect()
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("read gave %v", err)
	}
}

func TestServeTCPEndsWithItsWatcher(t *testing.T) {
	r := newRig(t)
	b := r.add(app())
	wantError(t, b.ServeTCP(t.Context(), listen(t), ""), nil, "no target")
	wantError(t, b.ServeTCP(t.Context(), listen(t), "5432"), nil, "host:port")

	ln, server, done := listen(t), greeter(t), make(chan error)
	go func() { done <- b.ServeTCP(t.Context(), ln, server) }()
	conn := dial(t, ln.Addr())
	_, err := io.ReadFull(conn, make([]byte, 3))
	must(t, err)
	must(t, r.Remove(t.Context(), "app"))
	wantError(t, <-done, idlewatcher.ErrClosed)
	if n, _ := conn.Read(make([]byte, 1)); n != 0 {
		t.Fatal("the connection is still open")
	}
}

func listenUDP(t *testing.T) net.PacketConn {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func echo(conn net.PacketConn) {
	for buffer := make([]byte, 64<<10); ; {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		_, _ = conn.WriteTo(buffer[:n], from)
	}
}

func TestUDPIsHeldUntilThePortOpensAndKeepsItsOrder(t *testing.T) {
	// A connected socket reserves its port, yet refuses everyone else.
	reserved := dial(t, listenUDP(t).LocalAddr())
	address := reserved.LocalAddr().String()
	r := newRig(t)
	b := r.add(idlewatcher.Container{Name: "dns", Target: "udp://" + address, IdleTimeout: 50 * time.Millisecond, WakeTimeout: testenv.Patience}, checked)
	front := listenUDP(t)
	during(t, func(ctx context.Context) error { return b.ServeUDP(ctx, front, "") })

	clients := []net.Conn{dial(t, front.LocalAddr()), dial(t, front.LocalAddr())}
	for round := range 2 {
		for i := range 20 {
			_, err := fmt.Fprint(clients[i%2], round, i)
			must(t, err)
		}
		b.holds(2)
		b.healthyOnceStarted()
		if round == 0 {
			b.holds(0) // It runs, but nothing listens yet.
			reserved.Close()
			server, err := net.ListenPacket("udp", address)
			must(t, err)
			t.Cleanup(func() { server.Close() })
			go echo(server)
		}
		for i := range 20 {
			buffer := make([]byte, 100)
			n, err := clients[i%2].Read(buffer)
			if want := fmt.Sprint(round, i); err != nil || string(buffer[:n]) != want {
				t.Fatalf("got %q, %v, want %q", buffer[:n], err, want)
			}
		}
		testenv.Eventually(t, "the stop", func() bool {
			seen, _ := b.fake.Status(t.Context())
			return seen.Phase == idlewatcher.Stopped
		})
	}
}

func TestDatagramsPastTheLimitAreDroppedAndCounted(t *testing.T) {
	r := newRig(t)
	b := r.add(idlewatcher.Container{Name: "dns", WakeTimeout: testenv.Patience}, checked)
	front, server := listenUDP(t), listenUDP(t)
	during(t, func(ctx context.Context) error { return b.ServeUDP(ctx, front, server.LocalAddr().String()) })
	registry := prometheus.NewPedanticRegistry()
	must(t, registry.Register(r.Collector()))
	client := dial(t, front.LocalAddr())
	testenv.Eventually(t, "a counted drop", func() bool {
		for range 50 {
			_, _ = client.Write([]byte("x"))
		}
		families, err := registry.Gather()
		must(t, err)
		for _, family := range families {
			if family.GetName() == "vigil_idlewatcher_dropped_datagrams_total" {
				return family.Metric[0].Counter.GetValue() > 0
			}
		}
		return false
	})
}

func TestQuietUDPClientsMakeRoomForNewOnes(t *testing.T) {
	b := newRig(t).add(idlewatcher.Container{Name: "dns"})
	front, server := listenUDP(t), listenUDP(t)
	go echo(server)
	during(t, func(ctx context.Context) error { return b.ServeUDP(ctx, front, server.LocalAddr().String()) })
	for range 1024 + 10 {
		client := dial(t, front.LocalAddr())
		testenv.Eventually(t, "an echo", func() bool {
			_, _ = client.Write([]byte("x"))
			_ = client.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
			_, err := client.Read(make([]byte, 1))
			return err == nil
		})
	}
}
