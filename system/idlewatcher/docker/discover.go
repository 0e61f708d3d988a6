package docker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/moby/moby/client"

	"github.com/vigil/vigil/system/idlewatcher"
)

// Container returns the settings in the labels of a container, given by name
// or ID, with its provider and a Target from its labelled or exposed port.
// Change what you like, and pass it to Engine.Watch.
func (e *Engine) Container(ctx context.Context, name string) (idlewatcher.Container, error) {
	c, _, err := e.describe(ctx, name)
	return c, err
}

func (e *Engine) describe(ctx context.Context, name string) (c idlewatcher.Container, all []Route, err error) {
	found, err := e.inspect(ctx, name)
	if err != nil {
		return c, nil, &engineError{fmt.Errorf("container %q: %w", name, err)}
	}
	c.Name = strings.TrimPrefix(found.Name, "/")
	c.Provider = e.Provider(c.Name)
	if err := applyLabels(&c, found.Config.Labels); err != nil {
		return c, nil, err
	}
	if all, err = routes(c.Name, found.Config.Labels, exposedPorts(found)); len(all) > 0 {
		c.Target, c.HealthPath = all[0].Target, all[0].healthPath
	}
	return c, all, err
}

// engineError is a failed call, which says nothing about a container's labels.
type engineError struct{ error }

func (e *engineError) Unwrap() error { return e.error }

// Watch is Manager.Watch for a Docker container, whose dependencies it finds
// and watches first. They are named as Compose services or as containers, and
// default to the depends_on of the Compose file. If c has no Provider, its
// Name is the container's.
func (e *Engine) Watch(ctx context.Context, m *idlewatcher.Manager, c idlewatcher.Container) (*idlewatcher.Watcher, error) {
	if c.Provider == nil {
		c.Provider = e.Provider(c.Name)
	}
	p, err := e.newPlan(ctx, func(name string) bool { return isWatched(m, name) })
	if err != nil {
		return nil, err
	}
	if err := p.add(ctx, c, nil); err != nil {
		return nil, err
	}
	p.addBystanders()
	if err := m.WatchAll(slices.Collect(maps.Values(p.containers))...); err != nil {
		return nil, err
	}
	return m.Watcher(c.Name)
}

func isWatched(m *idlewatcher.Manager, name string) bool {
	_, err := m.Watcher(name)
	return err == nil
}

// plan gathers the containers to watch from one listing of the engine.
type plan struct {
	*Engine
	// labels has an entry for every container on the engine.
	labels map[string]map[string]string
	// keep reports a watcher that someone else has set up, whose settings stand.
	keep       func(name string) bool
	containers map[string]idlewatcher.Container
	routes     map[string][]Route
	// roots were asked for; the rest are there for their sake.
	roots map[string]bool
	// patchy says that the engine would not show some container.
	patchy bool
}

func (e *Engine) newPlan(ctx context.Context, keep func(name string) bool) (*plan, error) {
	list, err := e.api.ContainerList(ctx, client.ContainerListOptions{All: true})
	if err != nil {
		return nil, fmt.Errorf("docker: list the containers: %w", err)
	}
	p := &plan{
		Engine: e, labels: map[string]map[string]string{}, keep: keep,
		containers: map[string]idlewatcher.Container{}, routes: map[string][]Route{}, roots: map[string]bool{},
	}
	for _, c := range list.Items {
		for _, name := range c.Names {
			// The other names, "/web/db", come from legacy links.
			if name = strings.TrimPrefix(name, "/"); !strings.Contains(name, "/") {
				p.labels[name] = c.Labels
			}
		}
	}
	return p, nil
}

func (p *plan) names() []string { return slices.Sorted(maps.Keys(p.labels)) }

// addNamed adds a container with the settings of its labels. path leads to it
// from a root.
func (p *plan) addNamed(ctx context.Context, name string, path []string) error {
	if _, done := p.containers[name]; done {
		return nil
	}
	c, routes, err := p.describe(ctx, name)
	if err != nil {
		return err
	}
	// An image may expose a port that it never opens, or that we cannot reach.
	// So a plain dependency is judged by Docker's health check alone.
	if !fronted(p.labels[name]) {
		c.Target, c.HealthPath = "", ""
	}
	p.routes[name] = routes
	return p.add(ctx, c, path)
}

func (p *plan) add(ctx context.Context, c idlewatcher.Container, path []string) (err error) {
	if len(path) == 0 {
		p.roots[c.Name] = true
	}
	path = append(path, c.Name)
	if c.DependsOn, err = p.dependencies(c); err != nil {
		return err
	}
	for _, dep := range c.DependsOn {
		if i := slices.Index(path, dep.Name); i >= 0 {
			return fmt.Errorf("container %q: %w: %s -> %s", c.Name, idlewatcher.ErrCycle, strings.Join(path[i:], " -> "), dep.Name)
		}
		if p.keep(dep.Name) {
			continue
		}
		if err := p.addNamed(ctx, dep.Name, path); err != nil {
			return fmt.Errorf("container %q: its dependency: %w", c.Name, err)
		}
	}
	p.containers[c.Name] = c
	return nil
}

// dependencies turns the names of services into those of containers.
func (p *plan) dependencies(c idlewatcher.Container) (resolved []idlewatcher.Dependency, err error) {
	labels := p.labels[c.Name]
	if own, ok := c.Provider.(*provider); ok {
		labels = p.labels[own.name]
	}
	_, labelled := labels[labelDependsOn]
	wanted, implicit := c.DependsOn, len(c.DependsOn) == 0 && !labelled
	if implicit {
		wanted = composeDependencies(labels[composeDependsOn])
	}
	for _, dep := range wanted {
		names := p.service(labels[composeProject], dep.Name)
		// Compose lists services that were never created, such as those of
		// other profiles.
		if len(names) == 0 && !implicit {
			if names, err = p.outside(dep.Name); err != nil {
				return nil, dependencyError(c.Name, dep.Name, labels, err)
			}
		}
		for _, name := range names {
			resolved = withDependency(resolved, idlewatcher.Dependency{Name: name, Condition: dep.Condition})
		}
	}
	return resolved, nil
}

func dependencyError(container, dep string, labels map[string]string, err error) error {
	for _, label := range []string{labelDependsOn, labelIdleDependsOn} {
		if strings.Contains(labels[label], dep) {
			return labelError(container, label, labels[label], err)
		}
	}
	return fmt.Errorf("container %q: %w", container, err)
}

// service returns every replica of a Compose service.
func (p *plan) service(project, service string) []string {
	return slices.DeleteFunc(p.names(), func(name string) bool {
		labels := p.labels[name]
		return labels[composeProject] != project || labels[composeService] != service || isOneOff(labels)
	})
}

func isOneOff(labels map[string]string) bool { return strings.EqualFold(labels[composeOneOff], "true") }

// outside finds a dependency that is no service of its dependent's project.
// Another project's service of that name is a stranger, and is not taken.
func (p *plan) outside(name string) ([]string, error) {
	if _, exists := p.labels[name]; exists || p.keep(name) {
		return []string{name}, nil
	}
	return nil, fmt.Errorf("no container, and no service of its Compose project, is named %q: create it, or correct the name", name)
}

// addBystanders adds the containers that nobody asked for but that share a
// dependency, so that it stays up while they run. They are never stopped.
func (p *plan) addBystanders() {
	shared := func(dep idlewatcher.Dependency) bool {
		_, planned := p.containers[dep.Name]
		return planned && !p.roots[dep.Name] && !fronted(p.labels[dep.Name])
	}
	var bystanders []idlewatcher.Container
	for _, name := range p.names() {
		if _, planned := p.containers[name]; planned || p.keep(name) || p.aliased(name) {
			continue
		}
		c := idlewatcher.Container{Name: name, Provider: p.Provider(name)}
		// A bad label is no error here: the container is not ours.
		_ = addDependencies(&c, slices.Concat(splitPlain(p.labels[name][labelIdleDependsOn]), splitList(p.labels[name][labelDependsOn])))
		deps, _ := p.dependencies(c)
		c.DependsOn = nil
		for _, dep := range deps {
			if shared(dep) {
				c.DependsOn = append(c.DependsOn, idlewatcher.Dependency{Name: dep.Name})
			}
		}
		if len(c.DependsOn) > 0 {
			bystanders = append(bystanders, c)
		}
	}
	for _, c := range bystanders {
		p.containers[c.Name] = c
	}
}

// aliased reports a container that is in the plan under another name.
func (p *plan) aliased(name string) bool {
	info := p.Provider(name).Info()
	for _, c := range p.containers {
		if c.Provider.Info() == info {
			return true
		}
	}
	return false
}

// addFronted adds every labelled container, and returns what is wrong with
// those it left out. After err the plan is incomplete.
func (p *plan) addFronted(ctx context.Context) (problems []error, err error) {
	for _, name := range p.names() {
		if !fronted(p.labels[name]) || isOneOff(p.labels[name]) {
			continue
		}
		err := p.addNamed(ctx, name, nil)
		if _, failedCall := errors.AsType[*engineError](err); failedCall {
			// With the engine itself in order, only this container is at fault.
			if _, down := p.api.Ping(ctx, client.PingOptions{}); down != nil {
				return nil, err
			}
			p.patchy = true
		}
		if err == nil && len(p.routes[name]) == 0 {
			err = fmt.Errorf("container %q: it exposes no port, so no request can wake it: add a label such as proxy.port=8080", name)
			if !p.needed(name) {
				delete(p.containers, name)
			}
		}
		if err != nil {
			problems = append(problems, err)
		}
	}
	p.addBystanders()
	return problems, nil
}

func (p *plan) needed(name string) bool {
	for _, c := range p.containers {
		if slices.ContainsFunc(c.DependsOn, func(d idlewatcher.Dependency) bool { return d.Name == name }) {
			return true
		}
	}
	return false
}
