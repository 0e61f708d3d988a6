package spool

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

//go:embed client.sh
var clientScript []byte

// ErrLocked means that another proxy serves the directory.
var ErrLocked = errors.New("another proxy already serves the directory")

// Dir is a directory that this process alone serves. One goroutine calls its
// methods; the Requests it returns may be used on others until Close.
type Dir struct {
	path, script string
	fd           int
	opened       time.Time // on the file system's clock
	leftovers    map[string]leftover
}

// Open creates the directory if need be, locks it and writes the client script.
func Open(path, script string) (*Dir, error) {
	// Whoever can write here can run the command, so widening is the user's choice.
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, fmt.Errorf("create the request directory: %w", err)
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	// A lock file could be deleted by a client, so the directory itself is locked.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		unix.Close(fd)
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("%w %s: stop that one or choose another directory", ErrLocked, path)
		}
		return nil, fmt.Errorf("lock %s: %w", path, err)
	}
	d := &Dir{path: path, script: script, fd: fd}
	if err := d.writeScript(); err != nil {
		d.Close()
		return nil, err
	}
	s, _ := d.stamp(script)
	d.opened = time.Unix(0, s.ctime)
	return d, nil
}

// Close releases the directory.
func (d *Dir) Close() {
	// Explicit, because a child between fork and exec shares the descriptor.
	_ = unix.Flock(d.fd, unix.LOCK_UN)
	unix.Close(d.fd)
}

// Replaced reports whether the path now leads to a different directory.
func (d *Dir) Replaced() bool {
	var held, named unix.Stat_t
	return unix.Fstat(d.fd, &held) == nil && unix.Stat(d.path, &named) == nil && !sameFile(&held, &named)
}

// RestoreScript writes the client script again if it was removed.
func (d *Dir) RestoreScript() error {
	if _, ok := d.stamp(d.script); ok {
		return nil
	}
	return d.writeScript()
}

func (d *Dir) writeScript() error {
	if err := d.publish(".client.tmp", d.script, clientScript, 0o755); err != nil {
		return fmt.Errorf("write the client script in %s: %w", d.path, err)
	}
	return nil
}

// Pending calls found with the ID of each waiting request until it returns false.
func (d *Dir) Pending(found func(id string) bool) error {
	return d.walk(func(_, id, ext string) bool { return ext != extRequest || found(id) })
}

// walk visits the files of requests. It reads in batches, so a flooded
// directory costs no memory.
func (d *Dir) walk(visit func(name, id, ext string) bool) error {
	fd, err := unix.Openat(d.fd, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("list %s: %w", d.path, err)
	}
	listing := os.NewFile(uintptr(fd), d.path)
	defer listing.Close()
	for {
		names, err := listing.Readdirnames(256)
		for _, name := range names {
			if id, ext, ok := splitName(name); ok && !visit(name, id, ext) {
				return nil
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("list %s: %w", d.path, err)
		}
	}
}
