package docker_test

import (
	"context"
	"log"
	"net/http"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/system/idlewatcher/docker"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// One container, with its labels as defaults.
func ExampleEngine_Watch() {
	ctx := context.Background()
	sys, err := actor.Start(ctx, actor.Config{})
	check(err)
	manager, err := idlewatcher.Start(sys, idlewatcher.Config{})
	check(err)
	engine, err := docker.Connect(ctx, docker.Config{})
	check(err)

	wiki, err := engine.Container(ctx, "wiki")
	check(err)
	wiki.IdleTimeout = 15 * time.Minute
	watcher, err := engine.Watch(ctx, manager, wiki)
	check(err)
	check(http.ListenAndServe("127.0.0.1:8080", watcher))
}

// Every container with a proxy.idle_timeout label, chosen by host name.
func ExampleEngine_Front() {
	ctx := context.Background()
	sys, err := actor.Start(ctx, actor.Config{})
	check(err)
	manager, err := idlewatcher.Start(sys, idlewatcher.Config{})
	check(err)
	engine, err := docker.Connect(ctx, docker.Config{})
	check(err)

	front, err := engine.Front(ctx, manager, docker.FrontConfig{})
	check(err)
	defer front.Close()
	check(http.ListenAndServe("127.0.0.1:8080", front))
}
