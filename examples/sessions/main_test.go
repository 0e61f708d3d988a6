package main

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestDemonstration(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	r, w := io.Pipe()
	go func() { _ = w.CloseWithError(run(ctx, w, "", 300*time.Millisecond)) }()
	got, err := io.ReadAll(r)
	want := `quiet hears: line 1
crasher hears: line 1
crasher goes without a goodbye
crasher's session ended: dead
quiet hears: line 2
quiet's session ended: `
	if err != nil || !strings.HasPrefix(string(got), want) {
		t.Errorf("error %v, output:\n%s", err, got)
	}
}
