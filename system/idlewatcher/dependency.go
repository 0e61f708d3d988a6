package idlewatcher

import (
	"errors"
	"fmt"
	"strings"
)

// Dependency is another watched container that must be up first.
type Dependency struct {
	Name string `yaml:"name"`
	// Condition defaults to ServiceStarted.
	Condition Condition `yaml:"condition"`
}

// Condition is how far a dependency must have come. The values are Compose's.
type Condition string

// The conditions.
const (
	// ServiceStarted waits until the dependency runs.
	ServiceStarted Condition = "service_started"
	// ServiceHealthy waits until it is ready.
	ServiceHealthy Condition = "service_healthy"
)

// UnmarshalText reads "name" or "name:condition".
func (d *Dependency) UnmarshalText(text []byte) error {
	name, condition, _ := strings.Cut(string(text), ":")
	*d = Dependency{Name: strings.TrimSpace(name), Condition: Condition(strings.TrimSpace(condition))}
	return d.check()
}

func (d Dependency) check() error {
	if d.Name == "" {
		return errors.New("a dependency needs a name")
	}
	if d.Condition != "" && d.Condition != ServiceStarted && d.Condition != ServiceHealthy {
		return fmt.Errorf("dependency %q has the unknown condition %q: use service_started or service_healthy", d.Name, d.Condition)
	}
	return nil
}

// findCycle returns the error for a path that leads from name back to it.
func findCycle(name string, dependsOn func(string) []Dependency) error {
	visited := map[string]bool{}
	var walk func(path []string) error
	walk = func(path []string) error {
		for _, dep := range dependsOn(path[len(path)-1]) {
			if dep.Name == name {
				return fmt.Errorf("container %q: %w: %s -> %s", name, ErrCycle, strings.Join(path, " -> "), name)
			}
			if !visited[dep.Name] {
				visited[dep.Name] = true
				if err := walk(append(path, dep.Name)); err != nil {
					return err
				}
			}
		}
		return nil
	}
	return walk([]string{name})
}

// dependenciesFirst orders names so that each follows those it depends on.
func dependenciesFirst(names []string, dependsOn func(string) []Dependency) []string {
	waiting := make(map[string]bool, len(names))
	for _, name := range names {
		waiting[name] = true
	}
	var order []string
	var visit func(name string)
	visit = func(name string) {
		if !waiting[name] {
			return
		}
		delete(waiting, name)
		for _, dep := range dependsOn(name) {
			visit(dep.Name)
		}
		order = append(order, name)
	}
	for _, name := range names {
		visit(name)
	}
	return order
}
