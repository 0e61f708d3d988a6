package main

import (
	"io"
	"net"
)

// serveTCP echoes on one connection. If that fails it is closed, which the client reports.
func serveTCP(j job) (string, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	if err != nil {
		return "", err
	}
	go func() {
		defer listener.Close()
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		payload := make([]byte, j.Work.Payload)
		for err == nil {
			if _, err = io.ReadFull(conn, payload); err == nil {
				_, err = conn.Write(payload)
			}
		}
	}()
	return listener.Addr().String(), nil
}

func runTCP(j job) error {
	conn, err := net.Dial("tcp", j.Servers[0])
	if err != nil {
		return err
	}
	defer conn.Close()
	payload := make([]byte, j.Work.Payload)
	return measureRoundTrips(func() ([]byte, error) {
		if _, err := conn.Write(payload); err != nil {
			return nil, err
		}
		n, err := io.ReadFull(conn, payload)
		return payload[:n], err
	}, j.Work)
}
