package process_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/vigil/vigil/system/idlewatcher/process"
)

// A Provider usually goes into an idlewatcher.Container, which makes these calls.
func ExampleNew() {
	ctx := context.Background()
	provider, err := process.New(process.Config{Command: []string{"sleep", "600"}})
	if err != nil {
		log.Fatal(err)
	}
	if err := provider.Start(ctx); err != nil {
		log.Fatal(err)
	}
	if err := provider.Stop(ctx, "SIGTERM", time.Minute); err != nil {
		log.Fatal(err)
	}
	seen, _ := provider.Status(ctx)
	fmt.Println(seen.Detail)
	// Output: exit code 143
}
