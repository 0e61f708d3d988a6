package idlewatcher_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/system/idlewatcher/process"
)

func Example() {
	ctx := context.Background()
	sys, err := actor.Start(ctx, actor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(ctx) }()
	manager, err := idlewatcher.Start(sys, idlewatcher.Config{})
	if err != nil {
		log.Fatal(err)
	}

	db, _ := process.New(process.Config{Command: []string{"sleep", "600"}})
	app, _ := process.New(process.Config{Command: []string{"sleep", "601"}})
	err = manager.WatchAll(
		idlewatcher.Container{Name: "app", Provider: app, IdleTimeout: 15 * time.Minute,
			DependsOn: []idlewatcher.Dependency{{Name: "db", Condition: idlewatcher.ServiceHealthy}}},
		idlewatcher.Container{Name: "db", Provider: db},
	)
	if err != nil {
		log.Fatal(err)
	}

	watcher, _ := manager.Watcher("app") // With a Target, it is an http.Handler too.
	fmt.Println("app", watcher.Status().State)
	if err := watcher.Wake(ctx); err != nil {
		log.Fatal(err)
	}
	for _, s := range manager.Statuses() {
		fmt.Println(s.Name, s.State, s.NeededBy)
	}
	// Output:
	// app napping
	// app ready []
	// db ready [app]
}
