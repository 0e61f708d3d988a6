package doorbell

import "testing"

func TestNoRingIsLost(t *testing.T) {
	ping, pong := New(), New()
	defer pong.Close()
	answered := make(chan int)
	go func() {
		n := 0
		for ; ping.Wait(); n++ {
			pong.Ring()
		}
		answered <- n
	}()
	const rounds = 20_000
	for range rounds {
		ping.Ring()
		pong.Wait()
	}
	ping.Close()
	ping.Ring()
	if n := <-answered; n != rounds {
		t.Fatalf("%d of %d rings were answered", n, rounds)
	}
}

func TestOneTakerAndNoneAfterASlowWake(t *testing.T) {
	b := New()
	defer b.Close()
	if !b.Take() || b.Take() {
		t.Fatal("it was not taken exactly once")
	}
	b.Release()
	b.Ring()
	b.made = b.made.Add(-2 * slow)
	if b.Wait(); b.resting.Load() == 0 {
		t.Fatal("a slow wake went unnoticed")
	}
	if b.made = b.made.Add(-2 * rest); !b.Take() {
		t.Fatal("it never came back")
	}
}
