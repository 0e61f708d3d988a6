package idlewatcher

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

const (
	// probeDialTimeout is short because a container whose network is not up
	// yet drops the SYN, and the kernel would wait ever longer to repeat it.
	probeDialTimeout = time.Second
	// relayWait is how long a port forwarder gets to hang up.
	relayWait = 20 * time.Millisecond
)

// probe checks once whether a running container takes traffic.
func (j *wakeJob) probe(ctx context.Context, seen *Inspection) error {
	if j.cfg.HealthCheck != nil {
		return j.cfg.HealthCheck(ctx)
	}
	t := j.cfg.target
	if t.scheme == "" {
		return nil
	}
	address, err := t.address(seen)
	switch {
	case err != nil || t.scheme == "udp":
		return err
	case t.scheme == "tcp":
		return probeTCP(ctx, address)
	}
	return probeHTTP(ctx, t.scheme+"://"+address, j.cfg.HealthPath)
}

// probeTCP does not trust a connection alone: Docker's port forwarder accepts
// one before the server listens, and then closes it.
func probeTCP(ctx context.Context, address string) error {
	conn, err := (&net.Dialer{Timeout: probeDialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(relayWait))
	if _, err := conn.Read(make([]byte, 1)); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%s hung up: %w", address, err)
	}
	return nil
}

var probeTransport = &http.Transport{
	DialContext:       (&net.Dialer{Timeout: probeDialTimeout}).DialContext,
	DisableKeepAlives: true,
}

func probeHTTP(ctx context.Context, origin, path string) error {
	method, url := http.MethodHead, origin+"/"
	if path != "" {
		method, url = http.MethodGet, origin+path
	}
	req, err := http.NewRequestWithContext(ctx, method, url, nil)
	if err != nil {
		return err
	}
	req.Header.Set("User-Agent", "vigil-idlewatcher")
	resp, err := probeTransport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if path != "" && resp.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("GET %s gave %s", path, resp.Status)
	}
	return nil
}
