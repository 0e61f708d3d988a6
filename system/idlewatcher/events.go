package idlewatcher

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// keepAlive stops proxies in front from closing a quiet event stream.
const keepAlive = 15 * time.Second

// serveEvents streams the current wake from its first event to its last. With
// no wake to tell of, it waits for the next. It wakes nothing itself.
func (w *Watcher) serveEvents(rw http.ResponseWriter, r *http.Request) {
	defer w.listeners.Add(-1)
	if limit := w.settings.Load().MaxHeld; w.listeners.Add(1) > int64(limit) {
		w.metrics.refused.Inc()
		w.replyError(rw, w.blame(fmt.Errorf("%w for its events (the limit is %d): try again shortly", ErrTooManyHeld, limit)))
		return
	}
	v := w.gate.view()
	w.markOwn(rw.Header())
	rw.Header().Set("Content-Type", "text/event-stream")
	rw.Header().Set("X-Accel-Buffering", "no") // For nginx.
	if r.Method == http.MethodHead {
		return
	}
	control := http.NewResponseController(rw)
	ticker := time.NewTicker(keepAlive)
	defer ticker.Stop()
	for sent, closed := 0, false; ; {
		more := v.nextWake
		if v.wake != nil {
			var events []event
			events, more = v.wake.after(sent)
			sent += len(events)
			writeEvents(rw, events)
		}
		// A writer that cannot flush still delivers everything at the end.
		_ = control.Flush()
		if more == nil || closed {
			return
		}
		select {
		case <-more:
			if v.wake == nil {
				v = w.gate.view()
			}
		case <-ticker.C:
			_, _ = io.WriteString(rw, ": waiting\n\n")
		case <-w.life.Done():
			closed = true
		case <-r.Context().Done():
			return
		}
	}
}

// writeEvents ignores errors: a client that has gone ends its request's context.
func writeEvents(out io.Writer, events []event) {
	for _, e := range events {
		data, _ := json.Marshal(e)
		_, _ = fmt.Fprintf(out, "data: %s\n\n", data)
	}
}
