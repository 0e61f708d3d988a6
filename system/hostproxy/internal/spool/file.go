package spool

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const safeOpen = unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC

var errIrregular = errors.New("not a regular file with a single name")

func regular(st *unix.Stat_t) bool { return st.Mode&unix.S_IFMT == unix.S_IFREG }

func sameFile(a, b *unix.Stat_t) bool { return a.Dev == b.Dev && a.Ino == b.Ino }

func (d *Dir) lstat(name string) (*unix.Stat_t, error) {
	var st unix.Stat_t
	return &st, unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW)
}

func (d *Dir) exists(name string) bool {
	_, err := d.lstat(name)
	return err == nil
}

// open opens an existing file. A hard link is refused like a symbolic one: it
// is another way into a file that lives elsewhere.
func (d *Dir) open(name string, access int) (*os.File, error) {
	fd, err := d.openRegular(name, access)
	if err != nil {
		return nil, fmt.Errorf("open %q: %w", name, err)
	}
	var held unix.Stat_t
	if unix.Fstat(fd, &held) == nil && regular(&held) {
		// Counted through the name, so that removing the link after the open
		// does not hide it.
		if named, err := d.lstat(name); err == nil && sameFile(&held, named) && named.Nlink == 1 {
			_ = unix.SetNonblock(fd, false)
			return os.NewFile(uintptr(fd), name), nil
		}
	}
	unix.Close(fd)
	return nil, fmt.Errorf("open %q: %w", name, errIrregular)
}

// openChecked looks before it opens, because opening a device has effects.
func (d *Dir) openChecked(name string, access int) (int, error) {
	if st, err := d.lstat(name); err != nil {
		return -1, err
	} else if !regular(st) {
		return -1, errIrregular
	}
	return unix.Openat(d.fd, name, access|safeOpen, 0)
}

// create makes a new file in place of whatever has the name.
func (d *Dir) create(name string, mode os.FileMode) (*os.File, error) {
	_ = d.remove(name)
	fd, err := unix.Openat(d.fd, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, uint32(mode))
	if err != nil {
		return nil, fmt.Errorf("create %q: %w", name, err)
	}
	f := os.NewFile(uintptr(fd), name)
	// The client is often another user, whatever the host's umask. Some mounts
	// have no modes.
	_ = f.Chmod(mode)
	return f, nil
}

// output opens an empty file for writing. One that the client made is kept,
// because the client may have it open already.
func (d *Dir) output(name string) (*os.File, error) {
	if f, err := d.open(name, unix.O_WRONLY); err == nil {
		if f.Truncate(0) == nil {
			return f, nil
		}
		f.Close()
	}
	return d.create(name, 0o644)
}

// publish makes name appear with all of its content at once.
func (d *Dir) publish(tmp, name string, content []byte, mode os.FileMode) error {
	f, err := d.create(tmp, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = errors.Join(err, f.Close()); err == nil {
		_ = unix.Unlinkat(d.fd, name, unix.AT_REMOVEDIR)
		err = unix.Renameat(d.fd, tmp, d.fd, name)
	}
	if err != nil {
		_ = d.remove(tmp)
		return fmt.Errorf("write %q: %w", name, err)
	}
	return nil
}

// remove removes a file of any kind, or an empty directory.
func (d *Dir) remove(name string) error {
	err := unix.Unlinkat(d.fd, name, 0)
	if err != nil && !errors.Is(err, unix.ENOENT) && unix.Unlinkat(d.fd, name, unix.AT_REMOVEDIR) == nil {
		return nil
	}
	return err
}

func (d *Dir) removeRequest(id string) {
	for _, ext := range extensions {
		_ = d.remove(id + ext)
	}
}
