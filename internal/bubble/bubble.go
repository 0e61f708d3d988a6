// Package bubble is testing/synctest made safe for the race detector.
//
// In Go 1.26 all of a bubble's timers share one race-detector context, and two threads
// that fire timers at once crash the process (see golang/go#78156). So with the race
// detector, the process uses one thread while a bubble runs. Races are still found, as
// the detector goes by the order of events and not by their overlap.
package bubble

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
)

var (
	mu               sync.Mutex
	running, threads int
)

// Test is synctest.Test.
func Test(t *testing.T, test func(*testing.T)) {
	t.Helper()
	if raceDetector {
		enter()
		defer leave()
	}
	synctest.Test(t, test)
}

func enter() {
	mu.Lock()
	defer mu.Unlock()
	if running++; running == 1 {
		threads = runtime.GOMAXPROCS(1)
	}
}

func leave() {
	mu.Lock()
	defer mu.Unlock()
	if running--; running == 0 {
		runtime.GOMAXPROCS(threads)
	}
}
