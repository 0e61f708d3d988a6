// Command idlewatcher fronts a web server that runs only while it has visitors.
// The server is this same program, started as a child process.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/system/idlewatcher/process"
)

var (
	listen  = flag.String("listen", "127.0.0.1:8080", "address to visit")
	backend = flag.String("backend", "127.0.0.1:8081", "address of the server behind it")
	idle    = flag.Duration("idle", 10*time.Second, "time without visitors before the server stops")
	boot    = flag.Duration("boot", 2*time.Second, "time that the server takes to start")
	child   = flag.Bool("child", false, "be the server")
)

func main() {
	flag.Parse()
	run := front
	if *child {
		run = server
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func server() error {
	time.Sleep(*boot)
	return http.ListenAndServe(*backend, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "Hello from process", os.Getpid())
	}))
}

func front() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	logger, err := zap.NewDevelopment(zap.IncreaseLevel(zap.InfoLevel), zap.AddStacktrace(zap.FatalLevel), zap.WithCaller(false))
	if err != nil {
		return err
	}
	sys, err := actor.Start(ctx, actor.Config{Logger: logger})
	if err != nil {
		return err
	}
	defer func() { _ = sys.Shutdown(context.Background()) }() // It stops the child.

	watcher, err := watch(sys)
	if err != nil {
		return err
	}
	ln, err := net.Listen("tcp", *listen)
	if err != nil {
		return err
	}
	fmt.Printf("Visit http://%s\n", ln.Addr())
	web := &http.Server{Handler: watcher, ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = web.Close() })
	if err := web.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func watch(sys *actor.ActorSystem) (*idlewatcher.Watcher, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	provider, err := process.New(process.Config{
		Command: []string{self, "-child", "-backend", *backend, "-boot", boot.String()},
		Stderr:  os.Stderr,
	})
	if err != nil {
		return nil, err
	}
	manager, err := idlewatcher.Start(sys, idlewatcher.Config{})
	if err != nil {
		return nil, err
	}
	return manager.Watch(idlewatcher.Container{
		Name:        "hello",
		Provider:    provider,
		Target:      "http://" + *backend,
		IdleTimeout: *idle,
	})
}
