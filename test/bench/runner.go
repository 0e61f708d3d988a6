package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/vigil/vigil/internal/secret"
)

const (
	// lineLimit is how long a process may take over its next line.
	lineLimit = 2 * time.Minute
	// noticeLimit outlasts Erlang's failure detector, which takes up to 75 s.
	noticeLimit = 100 * time.Second
	// settle lets the traffic of the set-up end before a fault.
	settle = 100 * time.Millisecond
)

type runner struct {
	options
	beamDir string
}

// runRounds interleaves the runs, so that a drift in the machine's speed reaches all
// runtimes alike. Each round also starts each case with the next runtime.
func (r runner) runRounds(ctx context.Context, chosen []benchCase) (results, error) {
	res := newResults()
	for round := range r.rounds {
		for _, c := range chosen {
			start := time.Now()
			for i := range c.runtimes {
				id := run{c.name, c.runtimes[(i+round)%len(c.runtimes)]}
				if res.failed[id] {
					continue
				}
				metrics, err := r.runOnce(ctx, c, id.runtime, round+1)
				switch {
				case ctx.Err() != nil:
					return res, errors.New("interrupted: the table has only the runs that had ended")
				case err != nil:
					res.failed[id] = true
					fmt.Fprintf(os.Stderr, "%s failed on %s: %v\n", c.name, id.runtime, err)
				default:
					res.add(id, metrics)
				}
			}
			fmt.Fprintf(os.Stderr, "round %d/%d  %-22s %5.1f s\n", round+1, r.rounds, c.name, time.Since(start).Seconds())
		}
	}
	if len(res.failed) > 0 {
		return res, fmt.Errorf("runs that failed: %d", len(res.failed))
	}
	return res, nil
}

// runOnce starts a case's processes, gathers the client's figures and ends them all.
func (r runner) runOnce(ctx context.Context, c benchCase, runtime string, round int) (metrics map[string]float64, err error) {
	var started []*process
	defer func() {
		for _, p := range started {
			if complaint := p.end(); err != nil && complaint != "" {
				err = fmt.Errorf("%w\n%s", err, complaint)
			}
		}
	}()
	j := job{Runtime: runtime, Work: c.scaled(r.scale), Secret: secret.Generate()}
	start := func(name string, server bool) (*process, error) {
		j.Name, j.Server, j.Profile = name, server, ""
		// A server that may be killed could not finish its profile.
		if r.profiles != "" && isVigil(runtime) && (!server || c.fault == 0) {
			j.Profile = filepath.Join(r.profiles, fmt.Sprintf("%s.%s.%s.%d.prof", c.name, runtime, name, round))
		}
		p, err := startProcess(j, r.beamDir)
		if err == nil {
			started = append(started, p)
		}
		return p, err
	}

	for i := range c.servers {
		server, err := start(serverPrefix+strconv.Itoa(i), true)
		if err != nil {
			return nil, err
		}
		address, err := server.expect(ctx, "ready", lineLimit)
		if err != nil {
			return nil, err
		}
		j.Servers = append(j.Servers, address)
	}
	client, err := start("client", false)
	if err != nil {
		return nil, err
	}
	if c.fault == 0 {
		_, err = client.expect(ctx, "done", lineLimit)
		return client.metrics, err
	}
	delay, err := timeFault(ctx, client, started[:c.servers], c.fault, pause(c, runtime))
	return map[string]float64{"delay": delay}, err
}

// pause puts a freeze at a random phase of the heartbeat.
func pause(c benchCase, runtime string) time.Duration {
	switch {
	case c.fault != syscall.SIGSTOP:
		return settle
	case runtime == erlang:
		return settle + rand.N(erlangTick)
	}
	return settle + rand.N(cmp.Or(c.Interval, time.Second))
}

// timeFault returns the seconds from the signal to the client's notice, or infinity if
// none came. It uses the wall clock, which is the one that all processes share.
func timeFault(ctx context.Context, client *process, servers []*process, fault syscall.Signal, pause time.Duration) (float64, error) {
	armed, err := client.expect(ctx, "armed", lineLimit)
	if err != nil {
		return 0, err
	}
	victim, err := strconv.Atoi(armed)
	if err != nil || victim < 0 || victim >= len(servers) {
		return 0, fmt.Errorf("the client named an unknown server, %q", armed)
	}
	select {
	case <-time.After(pause):
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	sent := time.Now().UnixNano()
	if err := servers[victim].group.Signal(fault); err != nil {
		return 0, fmt.Errorf("signalling the server: %w", err)
	}
	text, err := client.expect(ctx, "noticed", noticeLimit)
	if errors.Is(err, errSilent) {
		return math.Inf(1), nil
	} else if err != nil {
		return 0, err
	}
	noticed, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("reading the time of the notice: %w", err)
	}
	if noticed < sent {
		return 0, errors.New("the notice came before the fault")
	}
	_, err = client.expect(ctx, "done", lineLimit)
	return time.Duration(noticed - sent).Seconds(), err
}
