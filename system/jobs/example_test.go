package jobs_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/jobs"
	"github.com/vigil/vigil/system/jobs/sqlite"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "jobs")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	db, err := sqlite.Open(filepath.Join(dir, "jobs.db"))
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	sys, err := actor.Start(ctx, actor.Config{Name: "a"})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(ctx) }()

	countWords := jobs.Kind[string, int]{
		Name: "count-words",
		Run:  func(_ context.Context, text string) (int, error) { return len(strings.Fields(text)), nil },
	}
	queue, err := jobs.Start(ctx, sys, jobs.Config{DB: db, Kinds: []jobs.Runner{countWords}})
	if err != nil {
		log.Fatal(err)
	}
	id, err := jobs.Enqueue(ctx, queue, countWords, "at least once")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(jobs.Wait(ctx, queue, countWords, id))
	// Output: 3 <nil>
}
