package spool

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Request is a request that the host has taken and must Finish.
type Request struct {
	Args []string
	// Stdin is nil when the client sent no input.
	Stdin, Stdout, Stderr *os.File
	// Invalid says why the request cannot be run. The files may be nil then.
	Invalid error

	dir   *Dir
	id    string
	filed int64 // the request file's status-change time
	pulse pulse
}

// Take reads the request and deletes it. It fails if there is nobody to answer:
// the client withdrew the request, or its file cannot be deleted and would be
// run again and again.
func (d *Dir) Take(id string, maxBytes int, now time.Time) (*Request, error) {
	if len(id) > maxID {
		_ = d.remove(id + extRequest)
		return nil, fmt.Errorf("the request's ID has %d bytes and the limit is %d", len(id), maxID)
	}
	r := &Request{dir: d, id: id}
	// A client that gives up removes its request before its other files. Reading
	// those first means that none was missed if the request is still there.
	filed, _ := d.stamp(id + extRequest)
	r.filed, r.pulse.changed = filed.ctime, now
	r.look(now)
	var argsErr, inErr, outErr, errErr error
	if r.Stdin, inErr = d.open(id+extStdin, unix.O_RDONLY); errors.Is(inErr, unix.ENOENT) {
		inErr = nil
	}
	r.Args, argsErr = d.readArgs(id+extRequest, maxBytes)
	if err := d.remove(id + extRequest); err != nil {
		r.close()
		return nil, fmt.Errorf("delete %q: %w", id+extRequest, err)
	}
	_ = d.remove(id + extExit) // of an earlier request with this ID
	r.Stdout, outErr = d.output(id + extStdout)
	r.Stderr, errErr = d.output(id + extStderr)
	r.Invalid = errors.Join(argsErr, inErr, outErr, errErr)
	return r, nil
}

func (d *Dir) readArgs(name string, maxBytes int) ([]string, error) {
	f, err := d.open(name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, int64(maxBytes)+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxBytes {
		return nil, fmt.Errorf("the arguments exceed the limit of %d bytes: pass large data as input", maxBytes)
	}
	return parseArgs(string(content))
}

func parseArgs(content string) ([]string, error) {
	if content == "" {
		return nil, nil
	}
	content, ok := strings.CutSuffix(content, "\x00")
	if !ok {
		return nil, errors.New("the request is cut short: end every argument with a NUL, the last one too")
	}
	return strings.Split(content, "\x00"), nil
}

// Finish closes the request's files and writes its exit status. If the client
// has cleaned up and left, it cleans up too.
func (r *Request) Finish(status string) error {
	r.close()
	d := r.dir
	if r.pulse.own && !d.exists(r.id+extHeartbeat) && !d.exists(r.id+extStdout) {
		_ = d.remove(r.id + extStderr)
		return nil
	}
	return d.writeExit(r.id, status)
}

func (d *Dir) writeExit(id, status string) error {
	return d.publish(id+extExitTmp, id+extExit, []byte(status), 0o644)
}

func (r *Request) close() {
	for _, f := range []*os.File{r.Stdin, r.Stdout, r.Stderr} {
		if f != nil {
			f.Close()
		}
	}
}
