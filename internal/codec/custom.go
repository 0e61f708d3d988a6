package codec

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"

	"github.com/vmihailenco/msgpack/v5"
)

// coderPair is one way for a type to encode itself.
type coderPair struct {
	marshaler, unmarshaler reflect.Type
	encode                 func(b []byte, pointer any, depth int) ([]byte, error)
	decode                 func(d *Decoder, pointer any, depth int) error
}

// In msgpack's order of preference. time.Time is a BinaryMarshaler, which keeps its
// offset where the timestamp extension would not.
var coderPairs = []coderPair{
	{reflect.TypeFor[msgpack.CustomEncoder](), reflect.TypeFor[msgpack.CustomDecoder](), encodeByLibrary, decodeByLibrary},
	{reflect.TypeFor[msgpack.Marshaler](), reflect.TypeFor[msgpack.Unmarshaler](), encodeByLibrary, decodeByLibrary},
	bytesPair(encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary),
	bytesPair(encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText),
}

func bytesPair[M, U any](marshal func(M) ([]byte, error), unmarshal func(U, []byte) error) coderPair {
	return coderPair{
		reflect.TypeFor[M](), reflect.TypeFor[U](),
		func(b []byte, pointer any, _ int) ([]byte, error) {
			data, err := marshal(pointer.(M))
			return appendBinary(b, data), err
		},
		func(d *Decoder, pointer any, _ int) error {
			data, err := d.bytes()
			if err != nil {
				return err
			}
			return unmarshal(pointer.(U), slices.Clone(data))
		},
	}
}

func encodeByLibrary(b []byte, pointer any, depth int) ([]byte, error) {
	data, err := msgpack.Marshal(pointer)
	if err != nil {
		return nil, err
	}
	d := Decoder{rest: data}
	if err = d.skip(depth); err == nil && len(d.rest) > 0 {
		err = fmt.Errorf("the coder of %T wrote several values: wrap them in an array", pointer)
	}
	return append(b, data...), err
}

// decodeByLibrary runs the guard first: the library allocates whatever length a
// header declares, and recurses to any depth.
func decodeByLibrary(d *Decoder, pointer any, depth int) error {
	start := d.rest
	if err := d.skip(depth); err != nil {
		return err
	}
	return msgpack.Unmarshal(start[:len(start)-len(d.rest)], pointer)
}

func pairOf(t reflect.Type) *coderPair {
	if t.Kind() != reflect.Pointer && t.Kind() != reflect.Interface {
		t = reflect.PointerTo(t)
	}
	for i := range coderPairs {
		if pair := &coderPairs[i]; t.Implements(pair.marshaler) && t.Implements(pair.unmarshaler) {
			return pair
		}
	}
	return nil
}

func hasCoder(t reflect.Type) bool { return pairOf(t) != nil }

// custom returns nil coders for a type that has none of its own.
func (c *compiler) custom(t reflect.Type) (encodeFunc, decodeFunc, error) {
	if c.opaque != nil {
		if opaque := c.opaque(t); opaque != nil {
			return opaque.encode, opaque.decode, nil
		}
	}
	pair := pairOf(t)
	if pair == nil {
		return nil, nil, nil
	}
	if t.Kind() == reflect.Struct && t.NumField() > 1 {
		for f := range t.Fields() {
			if f.Anonymous && pairOf(f.Type) == pair {
				return nil, nil, fmt.Errorf("%v embeds %v, whose coder would drop the other fields: give that field a name", t, f.Type)
			}
		}
	}
	// These two packages' coders neither block nor panic.
	c.userCode = c.userCode || t.PkgPath() != "time" && t.PkgPath() != "net/netip"
	encode := func(b []byte, v reflect.Value, depth int) ([]byte, error) {
		if !v.CanAddr() {
			held := reflect.New(t).Elem()
			held.Set(v)
			v = held
		}
		return pair.encode(b, v.Addr().Interface(), depth)
	}
	decode := func(d *Decoder, v reflect.Value, depth int) error { return pair.decode(d, v.Addr().Interface(), depth) }
	return encode, decode, nil
}

func (o *Opaque) encode(b []byte, v reflect.Value, _ int) ([]byte, error) {
	return appendBinary(b, o.Append(make([]byte, 0, 48), v)), nil
}

func (o *Opaque) decode(d *Decoder, v reflect.Value, _ int) error {
	data, err := d.bytes()
	if err != nil {
		return err
	}
	return o.Set(d.Env, data, v)
}
