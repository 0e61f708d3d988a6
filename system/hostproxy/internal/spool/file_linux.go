package spool

import (
	"errors"
	"strconv"

	"golang.org/x/sys/unix"
)

// openRegular pins the file without opening it, so that a client cannot swap a
// device in between the check and the open.
func (d *Dir) openRegular(name string, access int) (int, error) {
	pin, err := unix.Openat(d.fd, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pin)
	var st unix.Stat_t
	if err := unix.Fstat(pin, &st); err != nil {
		return -1, err
	} else if !regular(&st) {
		return -1, errIrregular
	}
	fd, err := unix.Open("/proc/self/fd/"+strconv.Itoa(pin), access|safeOpen&^unix.O_NOFOLLOW, 0)
	if errors.Is(err, unix.ENOENT) { // no /proc
		return d.openChecked(name, access)
	}
	return fd, err
}
