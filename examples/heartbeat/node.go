//go:build cgo

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/transport/zmq"
)

// runNode is one of the three processes. It takes orders on its standard input, and
// reports on its standard output.
func runNode(ctx context.Context, name, clusterName, seed string, beat actor.HeartbeatConfig) (err error) {
	if err := registerMessages(); err != nil {
		return err
	}
	cluster := actor.ClusterConfig{Transport: zmq.New(), Bind: "127.0.0.1:0", Name: clusterName}
	if seed != "" {
		cluster.Join, cluster.Roles = []string{seed}, []string{"worker"}
	}
	sys, err := actor.Start(ctx, actor.Config{Name: name, Cluster: &cluster, Heartbeat: beat})
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		err = errors.Join(err, sys.Shutdown(ctx))
	}()
	events := sys.SubscribeEvents()
	report("listening", "%s", sys.Addr())

	orders := make(chan string)
	go func() { // ends with the process
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			orders <- lines.Text()
		}
	}()
	for err == nil {
		select {
		case <-ctx.Done():
			return nil
		case e := <-events.C:
			write(news{Time: e.Time, Topic: fmt.Sprint(e.Kind, " ", e.Node), Text: string(e.Cause)})
		case order := <-orders:
			err = obey(sys, order)
		}
	}
	return err
}

func obey(sys *actor.ActorSystem, order string) error {
	switch order {
	case "pongs":
		var trips []string
		for _, peer := range sys.Peers() {
			trips = append(trips, fmt.Sprintf("%s answers in %s", peer.Name, millis(peer.Heartbeat.RTT)))
		}
		report(order, "%s", strings.Join(trips, ", "))
	case "depend":
		if _, err := actor.Spawn(sys, func() *Owner { return &Owner{} }); err != nil {
			return err
		}
		report(order, "")
	}
	return nil
}

// news is a line of a node's output. All nodes share a host, and so a clock.
type news struct {
	Time  time.Time
	Topic string
	Text  string
}

func report(topic, format string, args ...any) {
	write(news{time.Now(), topic, fmt.Sprintf(format, args...)})
}

func write(n news) { _ = json.NewEncoder(os.Stdout).Encode(n) }

func millis(d time.Duration) string {
	if d < 10*time.Millisecond {
		return fmt.Sprintf("%.2f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%d ms", d.Milliseconds())
}
