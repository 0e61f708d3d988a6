package actortest_test

import (
	"errors"
	"testing"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
)

// The verdict on a frozen node takes up to 3 s of simulated time, and a few
// milliseconds of real time.
func ExampleRun() {
	var t *testing.T // the test's own

	actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
		store := actortest.NewProbe[string](t, c.Node("b"))
		watcher := actortest.NewProbe[string](t, c.Node("a"))
		watcher.Watch(store.Ref())

		c.Freeze("b")
		if down := watcher.NextDown(); !errors.Is(down.Reason, actor.ErrNodeLost) {
			t.Fatalf("got %v", down.Reason)
		}
	})
}
