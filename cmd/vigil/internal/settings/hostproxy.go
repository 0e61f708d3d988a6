package settings

import (
	"time"

	"github.com/vigil/vigil/system/hostproxy"
)

// HostProxy says which commands a node runs for others.
type HostProxy struct {
	Allow           []Program `yaml:"allow"`
	Commands        []Command `yaml:"commands"`
	HeartbeatStale  Seconds   `yaml:"heartbeat_stale"`
	KillGrace       Seconds   `yaml:"kill_grace"`
	ShutdownGrace   Seconds   `yaml:"shutdown_grace"`
	SweepAfter      Seconds   `yaml:"sweep_after"`
	MaxActive       int       `yaml:"max_active"`
	MaxRequestBytes int       `yaml:"max_request_bytes"`
}

// Command is a [hostproxy.Command].
type Command struct {
	Name    string   `yaml:"name"`
	Path    Program  `yaml:"path"`
	Args    []string `yaml:"args"`
	Env     []string `yaml:"env"`
	WorkDir Path     `yaml:"work_dir"`
	Dir     Path     `yaml:"dir"`
}

// Seconds is a length of time that may be written as a bare number.
type Seconds time.Duration

// UnmarshalText reads it as the host proxy does.
func (s *Seconds) UnmarshalText(text []byte) error {
	d, err := hostproxy.ParseDuration(string(text))
	*s = Seconds(d)
	return err
}

func (s Seconds) String() string { return time.Duration(s).String() }

// Proxy returns the host proxy's configuration.
func (s *Settings) Proxy() hostproxy.Config {
	p := s.HostProxy
	cfg := hostproxy.Config{
		HeartbeatStale: time.Duration(p.HeartbeatStale), KillGrace: time.Duration(p.KillGrace),
		ShutdownGrace: time.Duration(p.ShutdownGrace), SweepAfter: time.Duration(p.SweepAfter),
		MaxActive: p.MaxActive, MaxRequestBytes: p.MaxRequestBytes,
	}
	for _, c := range p.Commands {
		cfg.Commands = append(cfg.Commands, hostproxy.Command{
			Name: c.Name, Path: string(c.Path), Args: c.Args, Env: c.Env, WorkDir: string(c.WorkDir), Dir: string(c.Dir),
		})
	}
	for _, program := range p.Allow {
		cfg.Commands = append(cfg.Commands, hostproxy.Command{Path: string(program)})
	}
	return cfg
}
