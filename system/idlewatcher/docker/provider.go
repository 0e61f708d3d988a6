package docker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/events"
	"github.com/moby/moby/client"
	"github.com/moby/moby/client/pkg/versions"

	"github.com/vigil/vigil/system/idlewatcher"
)

const (
	exitPoll = 50 * time.Millisecond
	// defaultRetries is how many failed checks make Docker call a container unhealthy.
	defaultRetries = 3
	// stopSignalVersion is the first API whose stop call takes a signal. Older
	// engines ignore it without a word.
	stopSignalVersion = "1.42"
)

type provider struct {
	*Engine
	name string
}

func (p *provider) Info() idlewatcher.ProviderInfo {
	return idlewatcher.ProviderInfo{Kind: "docker", ID: p.api.DaemonHost() + " " + p.name}
}

func (p *provider) Start(ctx context.Context) error {
	_, err := p.api.ContainerStart(ctx, p.name, client.ContainerStartOptions{})
	return err
}

func (p *provider) Stop(ctx context.Context, signal string, timeout time.Duration) error {
	if signal != "" && versions.LessThan(p.api.ClientVersion(), stopSignalVersion) {
		if err := p.signalAndWait(ctx, signal, timeout); err != nil {
			return err
		}
		// The stop forces what is left, and overrules a restart policy.
		signal, timeout = "", 0
	}
	seconds := int(math.Ceil(timeout.Seconds()))
	_, err := p.api.ContainerStop(ctx, p.name, client.ContainerStopOptions{Signal: signal, Timeout: &seconds})
	return err
}

func (p *provider) signalAndWait(ctx context.Context, signal string, timeout time.Duration) error {
	before, err := p.Status(ctx)
	if err != nil || before.Phase != idlewatcher.Running {
		return err
	}
	if err := p.Kill(ctx, signal); err != nil {
		return err
	}
	for deadline := time.After(timeout); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return nil
		case <-time.After(exitPoll):
		}
		if now, err := p.Status(ctx); err != nil || now.Phase != idlewatcher.Running || now.Run != before.Run {
			return err
		}
	}
}

func (p *provider) Kill(ctx context.Context, signal string) error {
	_, err := p.api.ContainerKill(ctx, p.name, client.ContainerKillOptions{Signal: signal})
	return err
}

func (p *provider) Pause(ctx context.Context) error {
	_, err := p.api.ContainerPause(ctx, p.name, client.ContainerPauseOptions{})
	return err
}

func (p *provider) Unpause(ctx context.Context) error {
	_, err := p.api.ContainerUnpause(ctx, p.name, client.ContainerUnpauseOptions{})
	return err
}

func (p *provider) Status(ctx context.Context) (idlewatcher.Inspection, error) {
	c, err := p.inspect(ctx, p.name)
	if err != nil {
		return idlewatcher.Inspection{}, err
	}
	seen := idlewatcher.Inspection{Run: c.State.StartedAt}
	switch {
	case c.State.Paused:
		seen.Phase = idlewatcher.Paused
	case c.State.Running && !c.State.Restarting:
		seen.Phase = idlewatcher.Running
		seen.Health, seen.Detail = health(c.State.Health, c.Config.Healthcheck)
		seen.Host, seen.Ports = p.addresses(c)
	case c.State.OOMKilled:
		seen.Detail = "out of memory"
	default:
		seen.Detail = fmt.Sprintf("exit code %d", c.State.ExitCode)
	}
	return seen, nil
}

// inspect returns a container whose State and Config are not nil.
func (e *Engine) inspect(ctx context.Context, name string) (container.InspectResponse, error) {
	result, err := e.api.ContainerInspect(ctx, name, client.ContainerInspectOptions{})
	if err == nil && (result.Container.State == nil || result.Container.Config == nil) {
		err = errors.New("the engine's answer lacks the container's state or configuration")
	}
	return result.Container, err
}

// health leaves out the check's output, as visitors get to read the detail.
func health(h *container.Health, check *container.HealthConfig) (verdict idlewatcher.Health, detail string) {
	retries := defaultRetries
	if check != nil && check.Retries > 0 {
		retries = check.Retries
	}
	switch {
	case h == nil:
	case h.Status == container.Starting:
		return idlewatcher.HealthStarting, ""
	case h.Status == container.Healthy:
		return idlewatcher.Healthy, ""
	// A pause marks a container unhealthy until its next check, which may be
	// minutes away. That is no verdict, and the streak shows it.
	case h.Status == container.Unhealthy && h.FailingStreak >= retries:
		return idlewatcher.Unhealthy, fmt.Sprintf("%d in a row", h.FailingStreak)
	}
	return idlewatcher.HealthUnknown, ""
}

// addresses prefers the container's own address, where it can be reached, to
// published ports, whose forwarder hides whether anything listens.
func (e *Engine) addresses(c container.InspectResponse) (host string, ports map[string]string) {
	if c.HostConfig != nil && c.HostConfig.NetworkMode.IsHost() {
		return e.host, nil
	}
	if c.NetworkSettings == nil {
		return "", nil
	}
	wanted := c.Config.Labels[labelNetwork]
	project := c.Config.Labels[composeProject]
	for _, name := range slices.Sorted(maps.Keys(c.NetworkSettings.Networks)) {
		endpoint := c.NetworkSettings.Networks[name]
		if endpoint == nil || wanted != "" && name != wanted && name != project+"_"+wanted {
			continue
		}
		for _, ip := range []netip.Addr{endpoint.IPAddress, endpoint.GlobalIPv6Address} {
			if ip.IsValid() && (wanted != "" || e.attached(ip)) {
				return ip.String(), nil
			}
			// It may still be routed, which serves the ports not published.
			if ip.IsValid() && e.local && host == "" {
				host = ip.String()
			}
		}
	}
	ports = map[string]string{}
	for port, bindings := range c.NetworkSettings.Ports {
		for _, binding := range slices.Backward(bindings) { // The first wins.
			at := e.host
			if binding.HostIP.IsLoopback() && !e.local {
				continue
			}
			if binding.HostIP.IsValid() && !binding.HostIP.IsUnspecified() {
				at = binding.HostIP.String()
			}
			ports[port.String()] = net.JoinHostPort(at, binding.HostPort)
		}
	}
	return host, ports
}

func (p *provider) Watch(ctx context.Context, changed func()) error {
	return p.follow(ctx, make(client.Filters).Add("container", p.name), changed, func(action events.Action) bool {
		// Each run of a health check causes three of these.
		return !strings.HasPrefix(string(action), "exec_")
	})
}

// follow calls changed once it is subscribed, and at each event that matters.
func (e *Engine) follow(ctx context.Context, filters client.Filters, changed func(), matters func(events.Action) bool) error {
	// The engine answers before it subscribes; Since covers the gap.
	stream := e.api.Events(ctx, client.EventsListOptions{Since: "1s", Filters: filters.Add("type", string(events.ContainerEventType))})
	// The client reports a failed request a moment after it returns, so a
	// ping tells whether there is a connection to speak of.
	_, unreachable := e.api.Ping(ctx, client.PingOptions{})
	select {
	case err := <-stream.Err:
		return err
	default:
		if unreachable == nil {
			changed()
		}
	}
	for {
		select {
		case event := <-stream.Messages:
			if matters(event.Action) {
				changed()
			}
		case err := <-stream.Err:
			return fmt.Errorf("its event stream ended: %w", err)
		}
	}
}
