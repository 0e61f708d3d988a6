package settings

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
)

// origin is where a value came from.
type origin struct {
	layer layer
	name  string // "--bind", "VIGIL_BIND" or "vigil.yaml:3: node.bind"
}

type layer int

const (
	fromFile layer = iota + 1
	fromVariable
	fromFlag
)

// Load reads the file, then the variables, then the flags, and last the secrets.
func (f *Flags) Load() (*Settings, error) {
	s := defaults()
	if path := cmp.Or(f.file, os.Getenv("VIGIL_CONFIG")); path != "" {
		text, err := readText(path)
		if err != nil {
			return nil, fmt.Errorf("read the configuration: %w", err)
		}
		// An empty file is a failed export, and would start a node in the wrong cluster.
		if strings.TrimSpace(text) == "" {
			return nil, fmt.Errorf("%s is empty: write {} in it if the defaults are what you want", path)
		}
		if err := s.decode(path, text); err != nil {
			return nil, err
		}
	}
	var errs []error
	for _, o := range options {
		texts, from := f.lookup(o)
		if texts == nil {
			continue
		}
		if err := assign(s.field(o.key), texts); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", from.name, err))
		}
		s.origins[o.key] = from
	}
	if f.groups&Joining != 0 {
		errs = append(errs, s.loadSecrets())
	}
	return s, errors.Join(errs...)
}

// lookup counts an empty variable as unset, which is how Compose passes one on.
func (f *Flags) lookup(o option) ([]string, origin) {
	if value := f.given[o.flag]; value != nil && value.texts != nil {
		return value.texts, origin{fromFlag, "--" + o.flag}
	}
	for _, name := range o.variables() {
		if text := os.Getenv(name); text != "" {
			return []string{text}, origin{fromVariable, name}
		}
	}
	return nil, origin{}
}

// IsSet reports whether a key has a value other than by default.
func (s *Settings) IsSet(key string) bool { return s.origins[key].layer != 0 }

// Spell names a setting as the user gave it, or else by its flag.
func (s *Settings) Spell(key string) string {
	if s.IsSet(key) {
		return s.origins[key].name
	}
	for _, o := range options {
		if o.key == key {
			return "--" + o.flag
		}
	}
	return key
}
