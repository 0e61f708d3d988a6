package main

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/vigil/vigil/examples/internal/exampletest"
	"github.com/vigil/vigil/internal/testenv"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func serve(t *testing.T, hold string) (*exampletest.Run, func(method, path string) (int, string)) {
	run := exampletest.Start(t, "-listen", "127.0.0.1:0", "-hold", hold)
	url := run.Expect(`Listening on (\S+)\n`)[1]
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	return run, func(method, path string) (int, string) {
		req, _ := http.NewRequestWithContext(t.Context(), method, url+path, nil)
		resp, err := client.Do(req)
		if err != nil {
			return 0, err.Error()
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return resp.StatusCode, string(body)
	}
}

func TestOneOfManyGetsTheSeat(t *testing.T) {
	run, call := serve(t, "1h")
	var winners atomic.Int32
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			if status, body := call("POST", "/seats/7"); status == http.StatusOK {
				winners.Add(1)
			} else if status != http.StatusConflict {
				t.Errorf("a loser got %d %s", status, body)
			}
		})
	}
	if callers.Wait(); winners.Load() != 1 {
		t.Errorf("%d callers got the seat", winners.Load())
	}
	for _, want := range []struct {
		method, path string
		status       int
		text         string
	}{
		{"GET", "/seats", http.StatusOK, `{"held":[7]}`},
		{"POST", "/seats/101", http.StatusNotFound, "from 1 to 100"},
		{"POST", "/seats/front", http.StatusNotFound, "from 1 to 100"},
		{"GET", "/healthz", http.StatusOK, `"ready":true`},
	} {
		if status, body := call(want.method, want.path); status != want.status || !strings.Contains(body, want.text) {
			t.Errorf("got %d %s, want %+v", status, body, want)
		}
	}
	run.Signal(syscall.SIGINT)
	run.ExpectExit(0)
	run.Expect("The hall is closed")
}

func TestAHoldRunsOut(t *testing.T) {
	_, call := serve(t, "10ms")
	for range 2 {
		testenv.Eventually(t, "the seat to be free", func() bool {
			status, _ := call("POST", "/seats/7")
			return status == http.StatusOK
		})
	}
}
