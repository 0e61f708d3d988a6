package settings

import (
	"errors"
	"fmt"

	"github.com/vigil/vigil/system/idlewatcher"
)

// Check reports what a node would refuse, as far as that can be told without
// opening a port, resolving a name or asking Docker.
func (s *Settings) Check() error {
	_, err := s.Containers(func(name string) (idlewatcher.Container, error) {
		// Validate wants a provider and, for a health path, a target; labels would give both.
		return idlewatcher.Container{Name: name, Provider: struct{ idlewatcher.Provider }{}, Target: "http://:80"}, nil
	}, nil)
	errs := []error{s.Explain(s.Actor().Heartbeat.Validate()), s.Explain(s.Proxy().Validate()), err}
	if err := new(Address).UnmarshalText([]byte(s.Node.HTTP)); err != nil {
		errs = append(errs, fmt.Errorf("%s: %w", s.Spell("node.http"), err))
	}
	if s.Node.TransportPort > 65535 {
		errs = append(errs, fmt.Errorf("%s is %d: a port is at most 65535", s.Spell("node.transport_port"), s.Node.TransportPort))
	}
	return errors.Join(errs...)
}
