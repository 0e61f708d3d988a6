package sessions_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	"github.com/coder/websocket"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/sessions"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// startManager returns a manager, and a channel that tells of ended sessions.
func startManager() (_ *sessions.Manager[string], ended <-chan string, stop func()) {
	sys, err := actor.Start(context.Background(), actor.Config{})
	check(err)
	news := make(chan string, 1)
	manager, err := sessions.Start(sys, sessions.Config[string]{
		Interval: 300 * time.Millisecond,
		OnRemove: func(s *sessions.Session[string], why sessions.Reason) { news <- s.Value() + ": " + string(why) },
	})
	check(err)
	return manager, news, func() { check(sys.Shutdown(context.Background())) }
}

func ExampleManager_HookServer() {
	manager, ended, stop := startManager()
	defer stop()

	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := sessions.RequestConn(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		session, found := manager.Get(r.Header.Get("Session-Id"))
		if found {
			err = session.Attach(conn)
		} else {
			session, err = manager.Add(rand.Text(), conn, "an HTTP client")
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Session-Id", session.ID())
	}))
	check(manager.HookServer(server.Config))
	server.Start()
	defer server.Close()

	response, err := server.Client().Get(server.URL)
	check(err)
	check(response.Body.Close())
	server.Client().CloseIdleConnections()
	fmt.Println(<-ended)
	// Output: an HTTP client: dead
}

func ExampleManager_AcceptWebSocket() {
	manager, ended, stop := startManager()
	defer stop()

	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, conn, err := manager.AcceptWebSocket(w, r, nil)
		if err != nil {
			return
		}
		if _, err := manager.Add(rand.Text(), conn, "a WebSocket client"); err != nil {
			_ = conn.Close()
			return
		}
		_, _ = io.Copy(io.Discard, websocket.NetConn(context.Background(), ws, websocket.MessageText))
	}))
	defer server.Close()

	client, _, err := websocket.Dial(context.Background(), server.URL, nil) //nolint:bodyclose // The library owns it.
	check(err)
	check(client.CloseNow())
	fmt.Println(<-ended)
	// Output: a WebSocket client: dead
}

func ExampleStdio() {
	manager, ended, stop := startManager()
	defer stop()

	// A real server passes os.Stdin and os.Stdout.
	stdin, parentWrites, err := os.Pipe()
	check(err)
	parentReads, stdout, err := os.Pipe()
	check(err)
	_, err = manager.Add("stdio", sessions.Stdio(stdin, stdout), "the parent")
	check(err)

	check(parentWrites.Close())
	check(parentReads.Close())
	fmt.Println(<-ended)
	// Output: the parent: dead
}
