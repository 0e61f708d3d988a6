package secret

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	for range 100 {
		if err := Check(Generate()); err != nil {
			t.Fatal(err)
		}
	}
	for _, weak := range []string{"hunter2", strings.Repeat("z", 64), strings.Repeat("0123456789abcdef", 2), strings.Repeat("Password123!", 4)} {
		if err := Check(weak); err == nil || strings.Contains(err.Error(), weak) {
			t.Errorf("%q gave %v", weak, err)
		}
	}
}

// Nodes of different releases must derive the same keys.
func TestDeriveIsPinned(t *testing.T) {
	if got := hex.EncodeToString(Derive([]byte("secret"), "gossip")); got != "9614de80b8f5f2752905d6a7ebe2fcb5648a7fb396db53ceb7463ed7027f0925" {
		t.Fatal(got)
	}
}
