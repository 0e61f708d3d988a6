package hostproxy_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/system/hostproxy"
)

func ExampleStart() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "proxy")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	sys, err := actor.Start(ctx, actor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(ctx) }()

	_, err = hostproxy.Start(ctx, sys, hostproxy.Config{Commands: []hostproxy.Command{{Path: "echo", Dir: dir}}})
	if err != nil {
		log.Fatal(err)
	}

	// What a container does, with the directory mounted.
	out, err := exec.Command(filepath.Join(dir, "echo"), "from the host").Output()
	fmt.Printf("%q %v\n", out, err)
	// Output: "from the host\n" <nil>
}

func ExampleRun() {
	ctx := context.Background()
	sys, err := actor.Start(ctx, actor.Config{Name: "a"})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(ctx) }()
	if _, err := hostproxy.Start(ctx, sys, hostproxy.Config{Commands: []hostproxy.Command{{Path: "sort"}}}); err != nil {
		log.Fatal(err)
	}

	status, err := hostproxy.Run(ctx, sys, "a", hostproxy.Request{
		Command: "sort", Args: []string{"-r"}, Stdin: strings.NewReader("one\ntwo\n"), Stdout: os.Stdout,
	})
	fmt.Println(status, err)
	// Output:
	// two
	// one
	// 0 <nil>
}
