package settings

import (
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/hostproxy"
	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/transport/tcp"
	"github.com/vigil/vigil/transport/zmq"
)

// Settings has the shape of the YAML file.
type Settings struct {
	Node        Node        `yaml:"node"`
	Heartbeat   Heartbeat   `yaml:"heartbeat"`
	HostProxy   HostProxy   `yaml:"host_proxy"`
	IdleWatcher IdleWatcher `yaml:"idle_watcher"`
	Log         Log         `yaml:"log"`

	container idlewatcher.Container // what flags say of containers
	secret    string
	accepted  []string
	origins   map[string]origin // by key, of all that is not a default
}

// Node is the node's place in its cluster.
type Node struct {
	Name               string    `yaml:"name"`
	Bind               Address   `yaml:"bind"`
	Join               []Address `yaml:"join"`
	JoinLater          bool      `yaml:"join_later"`
	Transport          Transport `yaml:"transport"`
	TransportPort      int       `yaml:"transport_port"`
	Advertise          Address   `yaml:"advertise"`
	AdvertiseTransport Address   `yaml:"advertise_transport"`
	Cluster            string    `yaml:"cluster"`
	Roles              []string  `yaml:"roles"`
	MinNodes           int       `yaml:"min_nodes"`
	HTTP               string    `yaml:"http"`
	Insecure           bool      `yaml:"insecure"`
	SecretFile         Path      `yaml:"secret_file"`
	AcceptSecretFiles  []Path    `yaml:"accept_secret_files"`
}

// Heartbeat converts to [actor.HeartbeatConfig].
type Heartbeat struct {
	Interval  time.Duration `yaml:"interval"`
	Timeout   time.Duration `yaml:"timeout"`
	MaxMissed int           `yaml:"max_missed"`
	NoStagger bool          `yaml:"no_stagger"`
	Disabled  bool          `yaml:"disabled"`
}

// Log says what goes to standard error.
type Log struct {
	Level  LogLevel  `yaml:"level"`
	Format LogFormat `yaml:"format"`
}

func defaults() *Settings {
	return &Settings{
		Node:      Node{Bind: "127.0.0.1:7946", Transport: defaultTransport, Cluster: "vigil"},
		Heartbeat: Heartbeat{Interval: time.Second, Timeout: 2 * time.Second, MaxMissed: 3},
		HostProxy: HostProxy{
			HeartbeatStale: Seconds(hostproxy.DefaultHeartbeatStale), KillGrace: Seconds(hostproxy.DefaultKillGrace),
			ShutdownGrace: Seconds(hostproxy.DefaultShutdownGrace), SweepAfter: Seconds(hostproxy.DefaultSweepAfter),
			MaxActive: hostproxy.DefaultMaxActive, MaxRequestBytes: hostproxy.DefaultMaxRequestBytes,
		},
		IdleWatcher: IdleWatcher{Listen: "127.0.0.1:8080", StreamHost: "127.0.0.1"},
		Log:         Log{Level: "info", Format: "text"},
		origins:     map[string]origin{},
	}
}

// Actor returns the configuration of a cluster node, without a logger.
func (s *Settings) Actor() actor.Config {
	n := s.Node
	driver := zmq.New()
	if n.Transport == "tcp" {
		driver = tcp.New()
	}
	var seeds []string
	for _, seed := range n.Join {
		seeds = append(seeds, string(seed))
	}
	return actor.Config{
		Name:      n.Name,
		Heartbeat: actor.HeartbeatConfig(s.Heartbeat),
		Cluster: &actor.ClusterConfig{
			Transport: driver, Bind: string(n.Bind), TransportPort: n.TransportPort,
			Advertise: string(n.Advertise), AdvertiseTransport: string(n.AdvertiseTransport),
			Join: seeds, JoinLater: n.JoinLater, Name: n.Cluster, Roles: n.Roles, MinNodes: n.MinNodes,
			Secret: s.secret, AcceptSecrets: s.accepted, Insecure: n.Insecure,
		},
	}
}
