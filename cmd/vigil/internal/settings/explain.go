package settings

import (
	"errors"
	"strings"
)

// Explain rewrites an error of the library, which names fields of Go structs,
// in the terms of the command line.
func (s *Settings) Explain(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(strings.NewReplacer(
		"set Cluster.TransportPort", "set --transport-port",
		"Cluster.TransportPort", s.Spell("node.transport_port"),
		"Cluster.Bind", s.Spell("node.bind"),
		"Cluster.AdvertiseTransport", s.Spell("node.advertise_transport"),
		"Cluster.Advertise", s.Spell("node.advertise"),
		"Cluster.MinNodes", s.Spell("node.min_nodes"),
		"set a secret", "set VIGIL_SECRET or --secret-file",
		"set Insecure", "pass --insecure",
		"set JoinLater", "pass --join-later",
		"its own name", "its own --name",
		"its own port:", "its own port, --transport-port:",
		"another address or port", "another --bind",
		"heartbeat: Interval", s.Spell("heartbeat.interval"),
		"heartbeat: Timeout", s.Spell("heartbeat.timeout"),
		"heartbeat: MaxMissed", s.Spell("heartbeat.max_missed"),
		"HeartbeatStale (PROXY_HEARTBEAT_STALE)", s.Spell("host_proxy.heartbeat_stale"),
		"another Name", "another name",
		"no Path", "no path",
		"of Env", "of env",
	).Replace(err.Error()))
}
