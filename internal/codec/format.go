package codec

import (
	"encoding/binary"
	"fmt"
	"math"
)

const (
	codeNil     = 0xc0
	codeFalse   = 0xc2
	codeTrue    = 0xc3
	codeFloat32 = 0xca
	codeFloat64 = 0xcb
	codeUint8   = 0xcc
	codeInt8    = 0xd0
)

// class is a family of MessagePack codes.
type class uint8

const (
	classInvalid class = iota
	classNil
	classBool
	classUint
	classInt
	classFloat32
	classFloat64
	classString // or binary: either is read as the other
	classExt
	classArray
	classMap
)

var classNames = [...]string{"an invalid code", "nil", "a bool", "an integer", "an integer", "a float", "a float", "a string", "an extension", "an array", "a map"}

// codes describes 0xc0 to 0xdf: the class, the width of the number that follows,
// and what to add to that number.
var codes = [32]struct {
	class       class
	width, plus uint8
}{
	{classNil, 0, 0}, {}, {classBool, 0, 0}, {classBool, 0, 1},
	{classString, 1, 0}, {classString, 2, 0}, {classString, 4, 0},
	{classExt, 1, 1}, {classExt, 2, 1}, {classExt, 4, 1},
	{classFloat32, 4, 0}, {classFloat64, 8, 0},
	{classUint, 1, 0}, {classUint, 2, 0}, {classUint, 4, 0}, {classUint, 8, 0},
	{classInt, 1, 0}, {classInt, 2, 0}, {classInt, 4, 0}, {classInt, 8, 0},
	{classExt, 0, 2}, {classExt, 0, 3}, {classExt, 0, 5}, {classExt, 0, 9}, {classExt, 0, 17},
	{classString, 1, 0}, {classString, 2, 0}, {classString, 4, 0},
	{classArray, 2, 0}, {classArray, 4, 0}, {classMap, 2, 0}, {classMap, 4, 0},
}

// head reads a code and its number: a value, or a length. A length is never more
// than the input that is left could hold.
func (d *Decoder) head() (c class, n uint64, err error) {
	if len(d.rest) == 0 {
		return 0, 0, errShort
	}
	code := d.rest[0]
	d.rest = d.rest[1:]
	switch {
	case code < 0x80:
		return classUint, uint64(code), nil
	case code >= 0xe0:
		return classInt, uint64(int8(code)), nil
	case code < 0x90:
		c, n = classMap, uint64(code&0x0f)
	case code < 0xa0:
		c, n = classArray, uint64(code&0x0f)
	case code < 0xc0:
		c, n = classString, uint64(code&0x1f)
	default:
		info := codes[code-0xc0]
		if info.class == classInvalid {
			return 0, 0, fmt.Errorf("0x%x is no MessagePack code", code)
		}
		if len(d.rest) < int(info.width) {
			return 0, 0, errShort
		}
		for _, b := range d.rest[:info.width] {
			n = n<<8 | uint64(b)
		}
		c, n, d.rest = info.class, n+uint64(info.plus), d.rest[info.width:]
		if spare := 64 - 8*info.width; c == classInt {
			n = uint64(int64(n<<spare) >> spare)
		}
	}
	if c >= classString && n > uint64(len(d.rest)) || c == classMap && 2*n > uint64(len(d.rest)) {
		return 0, 0, errShort
	}
	return c, n, nil
}

func mismatch(got, want class) error {
	return fmt.Errorf("found %s where %s belongs", classNames[got], classNames[want])
}

func (d *Decoder) expect(want class) (int, error) {
	c, n, err := d.head()
	if err == nil && c != want {
		return 0, mismatch(c, want)
	}
	return int(n), err
}

// bytes reads a string without copying it.
func (d *Decoder) bytes() ([]byte, error) {
	n, err := d.expect(classString)
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b, err
}

// skip is the guard. It passes over one value of any shape, checking every length
// and the depth, with no recursion and no allocation.
func (d *Decoder) skip(depth int) error {
	var outer [MaxDepth + 1]int // values still to come at each level
	level := 0
	for left := 1; left > 0 || level > 0; {
		if left == 0 {
			level--
			left = outer[level]
			continue
		}
		left--
		c, n, err := d.head()
		switch {
		case err != nil:
			return err
		case c == classString || c == classExt:
			d.rest = d.rest[n:]
		case c >= classArray && n > 0:
			if depth+level >= MaxDepth {
				return errDepth
			}
			outer[level], left = left, int(n)<<(c-classArray)
			level++
		}
	}
	return nil
}

func appendUint(b []byte, v uint64) []byte {
	switch {
	case v < 0x80:
		return append(b, byte(v))
	case v <= math.MaxUint8:
		return append(b, codeUint8, byte(v))
	case v <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, codeUint8+1), uint16(v))
	case v <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, codeUint8+2), uint32(v))
	}
	return binary.BigEndian.AppendUint64(append(b, codeUint8+3), v)
}

func appendInt(b []byte, v int64) []byte {
	switch {
	case v >= 0:
		return appendUint(b, uint64(v))
	case v >= -32:
		return append(b, byte(v))
	case v >= math.MinInt32:
		return binary.BigEndian.AppendUint32(append(b, codeInt8+2), uint32(v))
	}
	return binary.BigEndian.AppendUint64(append(b, codeInt8+3), uint64(v))
}

// lengthCodes are the ways to write the length of one class.
type lengthCodes struct {
	fixBelow           int
	fix, code8, code16 byte // the 32-bit code follows code16
}

var (
	stringCodes = lengthCodes{32, 0xa0, 0xd9, 0xda}
	binaryCodes = lengthCodes{0, 0, 0xc4, 0xc5}
	arrayCodes  = lengthCodes{16, 0x90, 0, 0xdc}
	mapCodes    = lengthCodes{16, 0x80, 0, 0xde}
)

func (c lengthCodes) append(b []byte, n int) []byte {
	switch {
	case n < c.fixBelow:
		return append(b, c.fix|byte(n))
	case n <= math.MaxUint8 && c.code8 != 0:
		return append(b, c.code8, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, c.code16), uint16(n))
	}
	return binary.BigEndian.AppendUint32(append(b, c.code16+1), uint32(n))
}

func appendString(b []byte, s string) []byte { return append(stringCodes.append(b, len(s)), s...) }
func appendBinary(b, data []byte) []byte     { return append(binaryCodes.append(b, len(data)), data...) }
