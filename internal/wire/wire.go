// Package wire reads and writes the fields of Vigil's own binary formats.
package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// Version is the wire version. Nodes talk only if theirs are equal.
const Version = 1

// ErrMalformed is the error of a Reader that met the end or a bad field.
var ErrMalformed = errors.New("truncated or malformed data")

// Uint appends a varint.
func Uint(b []byte, v uint64) []byte { return binary.AppendUvarint(b, v) }

// Fixed appends eight bytes, most significant first.
func Fixed(b []byte, v uint64) []byte { return binary.BigEndian.AppendUint64(b, v) }

// Bool appends one byte.
func Bool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// String appends text or bytes after their length.
func String[T string | []byte](b []byte, v T) []byte { return append(Uint(b, uint64(len(v))), v...) }

// Strings appends a list after its length.
func Strings(b []byte, list []string) []byte {
	b = Uint(b, uint64(len(list)))
	for _, s := range list {
		b = String(b, s)
	}
	return b
}

// Reader takes fields off the front of a buffer. After a failure it returns
// zero values, so a parser checks Err once, at its end.
type Reader struct {
	rest   []byte
	failed bool
}

func NewReader(b []byte) Reader { return Reader{rest: b} }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// Rest returns what has not been read, without copying it.
func (r *Reader) Rest() []byte { return r.rest }

func (r *Reader) Byte() byte {
	if len(r.rest) == 0 {
		r.Fail()
		return 0
	}
	b := r.rest[0]
	r.rest = r.rest[1:]
	return b
}

func (r *Reader) Bool() bool { return r.Byte() != 0 }

func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *Reader) Fixed() uint64 {
	if len(r.rest) < 8 {
		r.Fail()
		return 0
	}
	v := binary.BigEndian.Uint64(r.rest)
	r.rest = r.rest[8:]
	return v
}

// Count reads a number that may not exceed limit.
func (r *Reader) Count(limit int) int {
	n := r.Uint()
	if n > uint64(limit) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Bytes reads what String wrote, without copying it.
func (r *Reader) Bytes() []byte {
	n := r.Uint()
	if n > uint64(len(r.rest)) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Text reads a string of at most limit bytes.
func (r *Reader) Text(limit int) string {
	b := r.Bytes()
	if len(b) > limit {
		r.Fail()
		return ""
	}
	return string(b)
}

// Texts reads at most count strings, each of at most limit bytes.
func (r *Reader) Texts(count, limit int) (list []string) {
	for range r.Count(count) {
		list = append(list, r.Text(limit))
	}
	return list
}

// Addr reads an IP address and port that was written as text.
func (r *Reader) Addr() netip.AddrPort {
	addr, err := netip.ParseAddrPort(r.Text(80))
	if err != nil {
		r.Fail()
	}
	return addr
}
