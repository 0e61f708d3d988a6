//go:build !linux

package spool

func (d *Dir) openRegular(name string, access int) (int, error) { return d.openChecked(name, access) }
