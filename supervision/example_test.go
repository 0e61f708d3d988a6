package supervision_test

import (
	"fmt"
	"time"

	"github.com/vigil/vigil/supervision"
)

// A crash of the cache takes down what was added after it, but not the database.
func ExampleSupervisor() {
	now := time.Now()
	s := supervision.New[string](supervision.Policy{Strategy: supervision.RestForOne}, 1)
	for _, child := range []string{"database", "cache", "server"} {
		s.Add(child, supervision.Permanent, now)
	}

	for todo := s.Exited("cache", supervision.Crashed, now); len(todo) > 0; todo = todo[1:] {
		switch child := todo[0].Child; todo[0].Verb {
		case supervision.Suspend:
			fmt.Println("suspend", child)
			todo = append(todo, s.Exited(child, supervision.Normal, now)...)
		case supervision.Start:
			fmt.Println("start", child)
			todo = append(todo, s.Started(child, now)...)
		}
	}
	// Output:
	// suspend server
	// start cache
	// start server
}

func ExampleBackoff() {
	now := time.Now()
	s := supervision.New[string](supervision.Policy{
		MaxRestarts: supervision.Unlimited,
		Backoff:     supervision.Backoff{Min: time.Second, Max: 5 * time.Second, NoJitter: true},
	}, 1)
	s.Add("client", supervision.Permanent, now)

	for range 4 {
		wait := s.Exited("client", supervision.Crashed, now)[0]
		fmt.Println(wait.Until.Sub(now))
		now = wait.Until
		s.Due("client")
		s.Started("client", now)
	}
	// Output:
	// 1s
	// 2s
	// 4s
	// 5s
}
