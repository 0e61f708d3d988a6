package heartbeat_test

import (
	"fmt"
	"log"
	"time"

	"github.com/vigil/vigil/heartbeat"
)

func ExampleConfig_Window() {
	fmt.Println(heartbeat.Config{}.Window())
	fmt.Println(heartbeat.Config{Interval: 100 * time.Millisecond, Timeout: 200 * time.Millisecond}.Window())
	fmt.Println(heartbeat.Config{Timeout: 10 * time.Second}.Window())
	// Output:
	// 3s
	// 300ms
	// 11s
}

// deafNetwork loses every ping. A real one calls Manager.Pong for each answer.
type deafNetwork struct{ verdicts chan string }

func (deafNetwork) Ping(string, time.Duration) error { return nil }
func (deafNetwork) Reassure(string)                  {}

func (n deafNetwork) GiveUp(peer string, cause heartbeat.Cause) {
	n.verdicts <- fmt.Sprintf("%s: %s", peer, cause)
}

func ExampleManager() {
	network := deafNetwork{make(chan string, 1)}
	m, err := heartbeat.Start(heartbeat.Config{Interval: 20 * time.Millisecond, Timeout: 40 * time.Millisecond}, network, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer m.Stop()

	m.Add("b")
	fmt.Println(<-network.verdicts)
	// Output: b: missed_heartbeats
}
