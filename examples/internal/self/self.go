// Package self lets an example start more copies of itself, to serve as nodes.
package self

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/vigil/vigil/internal/procgroup"
)

// Process is a running copy. Ctrl-C does not reach it, and it never outlives its
// starter, even if it is frozen or the starter is killed.
type Process struct {
	*procgroup.Group
	input *os.File
	read  chan struct{} // closed at the end of its output
}

// Start runs this program again. OnLine, which may be nil, gets each line of its
// standard output.
func Start(onLine func([]byte), args ...string) (*Process, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	stdin, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	output, stdout, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	defer stdout.Close()

	cmd := exec.Command(program, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, os.Stderr
	group, err := procgroup.Start(cmd, 2*time.Second)
	if err != nil {
		return nil, errors.Join(err, input.Close(), output.Close())
	}
	p := &Process{Group: group, input: input, read: make(chan struct{})}
	go func() {
		defer close(p.read)
		defer output.Close()
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if onLine != nil {
				onLine(lines.Bytes())
			}
		}
	}()
	return p, nil
}

// Say writes a line to the standard input of the process.
func (p *Process) Say(line string) error {
	_, err := fmt.Fprintln(p.input, line)
	return err
}

// Close kills the process, and waits for it and for the last of its output.
func (p *Process) Close() {
	p.Kill()
	p.Wait()
	<-p.read
	_ = p.input.Close()
}
