package docker

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
)

// engine is one test's image and network. Its name starts those of its containers.
type engine struct {
	*testing.T
	name string
}

func newEngine(t *testing.T) *engine {
	t.Parallel()
	if out, err := exec.Command(testenv.Program(t, "docker"), "version").CombinedOutput(); err != nil {
		testenv.Missing(t, "Docker does not answer: "+string(out))
	}
	return &engine{t, "vigil-test-" + strings.ToLower(rand.Text()[:10])}
}

func (e *engine) ok(err error) {
	e.Helper()
	if err != nil {
		e.Fatal(err)
	}
}

func (e *engine) run(cmd *exec.Cmd) string {
	e.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		e.Fatalf("%s: %v: %s%s", cmd, err, out, stderr.String())
	}
	return strings.TrimSpace(string(out))
}

func (e *engine) docker(args ...string) string {
	e.Helper()
	return e.run(exec.Command("docker", args...))
}

func (e *engine) undo(args ...string) { e.Cleanup(func() { e.docker(args...) }) }

// build makes the image from a Dockerfile and one static binary of ours.
func (e *engine) build(dockerfile, pkg, binary string) {
	dir := e.TempDir()
	build := exec.Command("go", "build", "-o", filepath.Join(dir, binary), pkg)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux")
	e.run(build)
	e.ok(os.WriteFile(filepath.Join(dir, "Dockerfile"), []byte(dockerfile), 0o644))
	e.docker("build", "--no-cache", "--label", "vigil.test="+e.name, "--tag", e.name, dir)
	e.undo("image", "rm", e.name)
}

func (e *engine) withApp() *engine {
	e.build("FROM scratch\nCOPY app /app\nEXPOSE 8080\nENTRYPOINT [\"/app\"]\n"+
		"HEALTHCHECK --interval=200ms --retries=50 CMD [\"/app\", \"check\"]\n", "./app", "app")
	e.docker("network", "create", e.name)
	e.undo("network", "rm", e.name)
	return e
}

// create makes a container that is not running, and returns its name.
func (e *engine) create(role string, flags []string, args ...string) string {
	name := e.name + "-" + role
	e.docker(append(append(append([]string{"create", "--name", name, "--network", e.name}, flags...), e.name), args...)...)
	e.undo("rm", "--force", name)
	return name
}

func (e *engine) inspect(name, template string) string {
	return e.docker("inspect", "--format", template, name)
}

func (e *engine) system() *actor.ActorSystem {
	sys, err := actor.Start(context.Background(), actor.Config{})
	e.ok(err)
	e.Cleanup(func() { e.ok(sys.Shutdown(context.Background())) })
	return sys
}
