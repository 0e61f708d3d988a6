//go:build cgo

package main

import (
	"fmt"
	"os"

	"github.com/pebbe/zmq4"

	"github.com/vigil/vigil/transport/zmq"
)

func init() {
	goRuntimes[vigilZMQ] = vigilRuntime(zmq.New)
	goRuntimes[bareZMQ] = goRuntime{serveZMQ, runZMQ}
}

// serveZMQ echoes between two blocking DEALER sockets. That is one frame each way,
// the least that libzmq can do.
func serveZMQ(job) (string, error) {
	socket, err := zmq4.NewSocket(zmq4.DEALER)
	if err != nil {
		return "", err
	}
	if err := socket.Bind("tcp://" + loopback + ":*"); err != nil {
		return "", err
	}
	address, err := socket.GetLastEndpoint()
	if err != nil {
		return "", err
	}
	go func() {
		var payload []byte
		var err error
		for err == nil {
			if payload, err = socket.RecvBytes(0); err == nil {
				_, err = socket.SendBytes(payload, 0)
			}
		}
		fmt.Fprintln(os.Stderr, "echoing:", err)
	}()
	return address, nil
}

func runZMQ(j job) error {
	socket, err := zmq4.NewSocket(zmq4.DEALER)
	if err != nil {
		return err
	}
	defer socket.Close()
	if err := socket.Connect(j.Servers[0]); err != nil {
		return err
	}
	payload := make([]byte, j.Work.Payload)
	return measureRoundTrips(func() ([]byte, error) {
		if _, err := socket.SendBytes(payload, 0); err != nil {
			return nil, err
		}
		return socket.RecvBytes(0)
	}, j.Work)
}
