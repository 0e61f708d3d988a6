package codec

import (
	"bytes"
	"errors"
	"math/big"
	"math/rand"
	"net/netip"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/quick"
	"time"

	"github.com/vmihailenco/msgpack/v5"
)

type plain struct {
	B       bool
	I       int
	I8      int8
	U16     uint16
	U       uint64
	F32     float32
	F       float64
	S       string `msgpack:"renamed"`
	Bytes   []byte
	Array   [4]byte
	Numbers [2]int32
	List    []string
	Map     map[string]int
	Pointer *struct{ N int }
}

type tree struct {
	Children []tree
	Next     *tree
}

// pair has coders for the library.
type pair struct{ a, b int }

func (p pair) EncodeMsgpack(e *msgpack.Encoder) error { return e.Encode([]int{p.a, p.b}) }

func (p *pair) DecodeMsgpack(d *msgpack.Decoder) error {
	var both []int
	err := d.Decode(&both)
	p.a, p.b = both[0], both[1] // panics on short input
	return err
}

type base struct{ ID int }

type rich struct {
	base
	When    time.Time
	Addr    netip.Addr
	Big     *big.Int
	Pair    pair
	Tree    tree
	Empty   []int
	Nil     []int
	Keyed   map[base][]byte
	Ignored chan int `msgpack:"-"`
}

func planOf[T any](t testing.TB) *Plan {
	t.Helper()
	p, err := Compile(reflect.TypeFor[T](), nil)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func encode[T any](t testing.TB, v T) []byte {
	t.Helper()
	b, err := planOf[T](t).Append(nil, reflect.ValueOf(v))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func decode[T any](t testing.TB, b []byte) (v T, err error) {
	err = new(Decoder).Decode(planOf[T](t), b, reflect.ValueOf(&v).Elem())
	return v, err
}

func TestAgreesWithTheLibrary(t *testing.T) {
	err := quick.Check(func(v plain) bool {
		ours, err := decode[plain](t, encode(t, v))
		var theirs plain
		theirErr := msgpack.Unmarshal(encode(t, v), &theirs)
		data, _ := msgpack.Marshal(v)
		fromTheirs, fromErr := decode[plain](t, data)
		return errors.Join(err, theirErr, fromErr) == nil && reflect.DeepEqual(ours, v) && reflect.DeepEqual(fromTheirs, v) &&
			theirs.I == v.I && theirs.S == v.S && theirs.U == v.U && theirs.F32 == v.F32 && reflect.DeepEqual(theirs.Map, v.Map)
	}, &quick.Config{MaxCount: 200, Rand: rand.New(rand.NewSource(1))})
	if err != nil {
		t.Fatal(err)
	}
}

func richValue() rich {
	return rich{
		base: base{7}, When: time.Date(2026, 1, 2, 3, 4, 5, 6, time.FixedZone("", 5*3600)), Addr: netip.MustParseAddr("::1"),
		Big: big.NewInt(-5), Pair: pair{1, 2}, Tree: tree{Children: []tree{{Next: &tree{}}}}, Empty: []int{},
		Keyed: map[base][]byte{{1}: make([]byte, 70_000)},
	}
}

func TestRichValueArrivesUnchanged(t *testing.T) {
	if got, err := decode[rich](t, encode(t, richValue())); err != nil || !reflect.DeepEqual(got, richValue()) {
		t.Fatalf("got %.200v, %v", got, err)
	}
}

func TestStructCanGainAndLoseFields(t *testing.T) {
	type before struct {
		Kept    int
		Dropped map[string][]tree
	}
	type after struct {
		Added string
		Kept  int64
	}
	if got, err := decode[after](t, encode(t, before{5, map[string][]tree{"x": {{}}}})); err != nil || got != (after{Kept: 5}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := decode[before](t, encode(t, after{"new", 6})); err != nil || got.Kept != 6 || got.Dropped != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := decode[struct{ Kept int8 }](t, encode(t, after{Kept: 300})); err == nil || !strings.Contains(err.Error(), "field Kept: the number does not fit") {
		t.Errorf("300 into an int8 gave %v", err)
	}
}

func TestRefusesWhatWouldBeMangled(t *testing.T) {
	for want, v := range map[string]any{
		"field a of":        struct{ a int }{},
		"is an interface":   struct{ Nested []struct{ Err error } }{},
		"cannot be encoded": struct{ F func() }{},
		"complex128":        struct{ C complex128 }{},
		"keys":              map[*int]int{},
		"points to nil":     struct{ P *[]int }{},
		"drop the other":    stamped{},
		`fields of struct { A`: struct {
			A int
			B int `msgpack:"A"`
		}{},
	} {
		if _, err := Compile(reflect.TypeOf(v), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%T gave %v, want %q", v, err, want)
		}
	}
}

type stamped struct {
	time.Time
	Note string
}

func TestCyclicValueIsAnError(t *testing.T) {
	loop := &tree{}
	loop.Next = loop
	if _, err := planOf[*tree](t).Append(nil, reflect.ValueOf(loop)); !errors.Is(err, errDepth) {
		t.Fatal(err)
	}
}

type target struct {
	Bytes []byte
	List  []string
	Map   map[string]int
	Wide  [][4096]int64
	Tree  tree
	Pair  pair
}

func member(name string, value ...byte) []byte {
	return append(appendString([]byte{0x81}, name), value...)
}

var hostile = [][]byte{
	member("Bytes", 0xc6, 0xff, 0xff, 0xff, 0xff),
	member("List", 0xdd, 0xff, 0xff, 0xff, 0xff),
	member("Map", 0xdf, 0xff, 0xff, 0xff, 0xff),
	member("Pair", 0xdd, 0xff, 0xff, 0xff, 0xff),
	member("Pair", 0x90),
	member("Unknown", 0xc9, 0xff, 0xff, 0xff, 0xff),
	member("Unknown", bytes.Repeat([]byte{0x91}, 100_000)...),
	member("Tree", bytes.Repeat(member("Next"), 10_000)...),
	member("Wide", append([]byte{0xdc, 0x27, 0x10}, bytes.Repeat([]byte{codeNil}, 10_000)...)...),
	member("List", 0xc1),
	{0x80, 0x80},
	{},
}

func TestHostileInputIsRefusedCheaply(t *testing.T) {
	plan := planOf[target](t)
	for _, data := range hostile {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := new(Decoder).Decode(plan, data, reflect.ValueOf(new(target)).Elem())
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 32<<10 {
			t.Errorf("%.20x gave %v, and allocated %d bytes", data, err, allocated)
		}
	}
}

// Whatever decodes also passes the guard, and whatever passes it is MessagePack.
func FuzzDecode(f *testing.F) {
	for _, data := range hostile {
		f.Add(data[:min(len(data), 700)])
	}
	small := richValue()
	small.Keyed = map[base][]byte{{1}: {2}}
	f.Add(encode(f, small))
	f.Add(encode(f, plain{List: []string{"a"}, Map: map[string]int{"b": -70000}}))
	plans := map[reflect.Type]*Plan{reflect.TypeFor[target](): planOf[target](f), reflect.TypeFor[plain](): planOf[plain](f), reflect.TypeFor[rich](): planOf[rich](f)}
	f.Fuzz(func(t *testing.T, data []byte) {
		guard := Decoder{rest: data}
		guardErr := guard.skip(0)
		for typ, plan := range plans {
			v := reflect.New(typ).Elem()
			if new(Decoder).Decode(plan, data, v) == nil && (guardErr != nil || len(guard.rest) > 0) {
				t.Fatalf("%v decoded what the guard refuses: %v", typ, guardErr)
			}
		}
		if guardErr == nil {
			if err := msgpack.NewDecoder(bytes.NewReader(data)).Skip(); err != nil {
				t.Fatalf("the guard passed what is no MessagePack: %v", err)
			}
		}
	})
}
