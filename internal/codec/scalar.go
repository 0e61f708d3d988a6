package codec

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
)

func encodeBool(b []byte, v reflect.Value, _ int) ([]byte, error) {
	if v.Bool() {
		return append(b, codeTrue), nil
	}
	return append(b, codeFalse), nil
}

func decodeBool(d *Decoder, v reflect.Value, _ int) error {
	n, err := d.expect(classBool)
	v.SetBool(n != 0)
	return err
}

func encodeInt(b []byte, v reflect.Value, _ int) ([]byte, error) { return appendInt(b, v.Int()), nil }

func encodeUint(b []byte, v reflect.Value, _ int) ([]byte, error) {
	return appendUint(b, v.Uint()), nil
}

// integer reads either kind. If negative, n holds an int64.
func (d *Decoder) integer() (n uint64, negative bool, err error) {
	c, n, err := d.head()
	if err == nil && c != classUint && c != classInt {
		err = mismatch(c, classInt)
	}
	return n, c == classInt && int64(n) < 0, err
}

func overflow(v reflect.Value) error { return fmt.Errorf("the number does not fit in %v", v.Type()) }

func decodeInt(d *Decoder, v reflect.Value, _ int) error {
	n, negative, err := d.integer()
	if err == nil && (!negative && n > math.MaxInt64 || v.OverflowInt(int64(n))) {
		return overflow(v)
	}
	v.SetInt(int64(n))
	return err
}

func decodeUint(d *Decoder, v reflect.Value, _ int) error {
	n, negative, err := d.integer()
	if err == nil && (negative || v.OverflowUint(n)) {
		return overflow(v)
	}
	v.SetUint(n)
	return err
}

func encodeFloat(b []byte, v reflect.Value, _ int) ([]byte, error) {
	if v.Kind() == reflect.Float32 {
		return binary.BigEndian.AppendUint32(append(b, codeFloat32), math.Float32bits(float32(v.Float()))), nil
	}
	return binary.BigEndian.AppendUint64(append(b, codeFloat64), math.Float64bits(v.Float())), nil
}

func decodeFloat(d *Decoder, v reflect.Value, _ int) error {
	switch c, n, err := d.head(); {
	case err != nil:
		return err
	case c == classFloat32:
		v.SetFloat(float64(math.Float32frombits(uint32(n))))
	case c != classFloat64:
		return mismatch(c, classFloat64)
	case v.OverflowFloat(math.Float64frombits(n)):
		return overflow(v)
	default:
		v.SetFloat(math.Float64frombits(n))
	}
	return nil
}

func encodeString(b []byte, v reflect.Value, _ int) ([]byte, error) {
	return appendString(b, v.String()), nil
}

func decodeString(d *Decoder, v reflect.Value, _ int) error {
	text, err := d.bytes()
	v.SetString(string(text))
	return err
}

func encodeBytes(b []byte, v reflect.Value, _ int) ([]byte, error) {
	if v.IsNil() {
		return append(b, codeNil), nil
	}
	return appendBinary(b, v.Bytes()), nil
}

func decodeBytes(d *Decoder, v reflect.Value, _ int) error {
	data, err := d.bytes()
	kept := make([]byte, len(data))
	copy(kept, data)
	v.SetBytes(kept)
	return err
}

func encodeByteArray(b []byte, v reflect.Value, _ int) ([]byte, error) {
	if v.CanAddr() {
		return appendBinary(b, v.Bytes()), nil
	}
	n := v.Len()
	b = slices.Grow(binaryCodes.append(b, n), n)
	reflect.Copy(reflect.ValueOf(b[len(b):len(b)+n]), v)
	return b[:len(b)+n], nil
}

func decodeByteArray(d *Decoder, v reflect.Value, _ int) error {
	data, err := d.bytes()
	if err == nil && len(data) != v.Len() {
		return fmt.Errorf("found %d bytes for %v", len(data), v.Type())
	}
	copy(v.Bytes(), data)
	return err
}
