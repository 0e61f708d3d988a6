package hostproxy

import (
	"testing"
	"time"
)

func TestHostsOwnStallDoesNotCount(t *testing.T) {
	start := time.Unix(1000, 0)
	clock := wakingClock{last: start, maxStep: 3 * time.Second}
	for _, step := range []struct{ real, counted time.Duration }{{1, 1}, {4, 4}, {600, 7}, {601, 8}} {
		if got := clock.read(start.Add(step.real * time.Second)).Sub(start); got != step.counted*time.Second {
			t.Errorf("at second %d: counted %v", step.real, got)
		}
	}
}
