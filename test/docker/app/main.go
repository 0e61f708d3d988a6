// Command app is the web server inside the test containers.
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	if len(os.Args) > 1 { // the container's health check
		response, err := http.Get("http://127.0.0.1:8080")
		if err != nil {
			log.Fatal(err)
		}
		_ = response.Body.Close()
		return
	}
	// The exit code tells the test which signal came.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	go func() { os.Exit(int((<-signals).(syscall.Signal))) }()

	started := time.Now()
	delay, _ := time.ParseDuration(os.Getenv("DELAY"))
	time.Sleep(delay)
	log.Fatal(http.ListenAndServe(":8080", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, started.UnixNano())
	})))
}
