package docker

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
)

// Route is one way into a container.
type Route struct {
	Container string
	// Alias is the host name, or its first label, for an HTTP route.
	Alias string
	// Target is like idlewatcher.Container.Target: "http://:80", "tcp://:5432".
	Target string
	// Listen is the port that a TCP or UDP route listens on, or 0 for none.
	Listen int

	healthPath string
}

func (r Route) scheme() string {
	scheme, _, _ := strings.Cut(r.Target, ":")
	return scheme
}

func (r Route) isHTTP() bool { return strings.HasPrefix(r.Target, "http") }

// streamPorts are the ports of well-known servers that speak no HTTP.
var streamPorts = []uint16{21, 22, 25, 53, 1433, 1883, 3306, 4222, 5432, 5672, 6379, 9092, 11211, 25565, 27017}

// routes reads a container's aliases. One with no port, labelled or exposed,
// has no route.
func routes(name string, labels map[string]string, exposed []network.Port) ([]Route, error) {
	aliases := splitList(labels[labelAliases])
	if len(aliases) == 0 {
		aliases = []string{name}
	}
	var all []Route
	for i, alias := range aliases {
		field := func(field string) (label, value string) {
			for _, scope := range []string{alias + ".", "#" + strconv.Itoa(i+1) + ".", "*.", ""} {
				label = "proxy." + scope + field
				if value = strings.TrimSpace(labels[label]); value != "" {
					break
				}
			}
			return label, value
		}
		route, err := readRoute(name, field, exposed)
		if err != nil {
			return nil, err
		}
		if route.Target != "" {
			route.Container, route.Alias = name, strings.ToLower(alias)
			all = append(all, route)
		}
	}
	return all, nil
}

func readRoute(name string, field func(string) (label, value string), exposed []network.Port) (r Route, err error) {
	label, scheme := field("scheme")
	if !slices.Contains([]string{"", "http", "https", "tcp", "udp"}, scheme) {
		return r, labelError(name, label, scheme, errors.New("unknown scheme: use http, https, tcp or udp"))
	}
	var port uint16
	if label, value := field("port"); value != "" {
		if r.Listen, port, err = parsePorts(value); err != nil {
			return r, labelError(name, label, value, err)
		}
	} else if port, scheme = guessPort(exposed, scheme); port == 0 {
		return r, nil
	}
	switch {
	case scheme != "":
	case r.Listen != 0 || slices.Contains(streamPorts, port):
		scheme = "tcp"
	case port == 443 || port == 8443:
		scheme = "https"
	default:
		scheme = "http"
	}
	r.Target = fmt.Sprintf("%s://:%d", scheme, port)
	if label, path := field("healthcheck.path"); path != "" && r.isHTTP() {
		if !strings.HasPrefix(path, "/") {
			return r, labelError(name, label, path, errors.New("the path must begin with a slash"))
		}
		r.healthPath = path
	}
	return r, nil
}

// parsePorts reads "port" or "listen:port".
func parsePorts(value string) (listen int, port uint16, err error) {
	outer, inner, both := strings.Cut(value, ":")
	if !both {
		outer, inner = "0", value
	}
	l, errListen := strconv.ParseUint(outer, 10, 16)
	p, errPort := strconv.ParseUint(inner, 10, 16)
	if errListen != nil || errPort != nil || p == 0 {
		return 0, 0, errors.New("not a port: write it like 8080, or 2222:22 to listen on 2222")
	}
	return int(l), uint16(p), nil
}

// guessPort takes the lowest exposed port that may be a web server's, or else
// the lowest TCP port, or else the lowest UDP port.
func guessPort(exposed []network.Port, scheme string) (uint16, string) {
	fitting := slices.DeleteFunc(slices.Clone(exposed), func(p network.Port) bool {
		return scheme != "" && (scheme == "udp") != (p.Proto() == network.UDP)
	})
	if len(fitting) == 0 {
		return 0, scheme
	}
	rank := func(p network.Port) int {
		switch {
		case p.Proto() == network.UDP:
			return 3
		case scheme == "tcp" || scheme == "https" && p.Num()%1000 == 443:
			return -1
		case slices.Contains(streamPorts, p.Num()):
			return 2
		case p.Num()%1000 == 443:
			return 1
		}
		return 0
	}
	best := slices.MinFunc(fitting, func(a, b network.Port) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Num(), b.Num()))
	})
	if best.Proto() == network.UDP {
		scheme = "udp"
	}
	return best.Num(), scheme
}

// exposedPorts prefers the ports that were published, as the likelier choice.
func exposedPorts(c container.InspectResponse) (ports []network.Port) {
	if c.HostConfig != nil {
		for port := range c.HostConfig.PortBindings {
			ports = append(ports, port)
		}
	}
	if len(ports) == 0 {
		for port := range c.Config.ExposedPorts {
			ports = append(ports, port)
		}
	}
	return ports
}
