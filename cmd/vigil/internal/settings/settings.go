package settings

import (
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/transport/tcp"
	"github.com/vigil/vigil/transport/zmq"
)

// Settings has the shape of the YAML file.
type Settings struct {
	Node      Node      `yaml:"node"`
	Heartbeat Heartbeat `yaml:"heartbeat"`
	Log       Log       `yaml:"log"`

	secret   string
	accepted []string
	origins  map[string]origin // by key, of all that is not a default
}

// Node is the node's place in its cluster.
type Node struct {
	Name               string    `yaml:"name"`
	Bind               string    `yaml:"bind"`
	Join               []string  `yaml:"join"`
	JoinLater          bool      `yaml:"join_later"`
	Transport          Transport `yaml:"transport"`
	TransportPort      int       `yaml:"transport_port"`
	Advertise          string    `yaml:"advertise"`
	AdvertiseTransport string    `yaml:"advertise_transport"`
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

// DefaultBind is where a node gossips unless it is told otherwise.
const DefaultBind = "127.0.0.1:7946"

func defaults() *Settings {
	return &Settings{
		Node:      Node{Bind: DefaultBind, Transport: defaultTransport, Cluster: "vigil"},
		Heartbeat: Heartbeat{Interval: time.Second, Timeout: 2 * time.Second, MaxMissed: 3},
		Log:       Log{Level: "info", Format: "text"},
		origins:   map[string]origin{},
	}
}

// Actor returns the configuration of a cluster node, without a logger.
func (s *Settings) Actor() actor.Config {
	n := s.Node
	driver := zmq.New()
	if n.Transport == "tcp" {
		driver = tcp.New()
	}
	return actor.Config{
		Name:      n.Name,
		Heartbeat: actor.HeartbeatConfig(s.Heartbeat),
		Cluster: &actor.ClusterConfig{
			Transport: driver, Bind: n.Bind, TransportPort: n.TransportPort,
			Advertise: n.Advertise, AdvertiseTransport: n.AdvertiseTransport,
			Join: n.Join, JoinLater: n.JoinLater, Name: n.Cluster, Roles: n.Roles, MinNodes: n.MinNodes,
			Secret: s.secret, AcceptSecrets: s.accepted, Insecure: n.Insecure,
		},
	}
}
