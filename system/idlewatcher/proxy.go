package idlewatcher

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
)

const dialTimeout = 10 * time.Second

func newTransport() *http.Transport {
	return &http.Transport{
		DialContext:           (&net.Dialer{Timeout: dialTimeout}).DialContext,
		MaxIdleConnsPerHost:   256,
		IdleConnTimeout:       90 * time.Second,
		TLSHandshakeTimeout:   dialTimeout,
		ExpectContinueTimeout: time.Second,
		// The client's own Accept-Encoding passes through, and no other.
		DisableCompression: true,
	}
}

func (w *Watcher) newProxy(to func() target) http.Handler {
	errorLog, _ := zap.NewStdLogAt(w.logger, zap.DebugLevel) // Fails only for an unknown level.
	return &httputil.ReverseProxy{
		Rewrite:    keepIntact,
		Transport:  &forwarder{w, to},
		BufferPool: &copyBuffers,
		ErrorLog:   errorLog,
		ErrorHandler: func(rw http.ResponseWriter, r *http.Request, err error) {
			if r.Context().Err() == nil {
				w.log().Error("forwarding failed", zap.Error(err))
			}
			w.replyError(rw, err)
		},
	}
}

// keepIntact restores what ReverseProxy strips: the watcher usually stands
// behind another proxy, whose headers the container needs.
func keepIntact(r *httputil.ProxyRequest) {
	r.Out.URL.RawQuery = r.In.URL.RawQuery
	if chain, ok := r.In.Header["X-Forwarded-For"]; ok {
		r.Out.Header["X-Forwarded-For"] = chain
	}
	r.SetXForwarded()
	for _, name := range [...]string{"Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values, ok := r.In.Header[name]; ok {
			r.Out.Header[name] = values
		}
	}
	if r.Out.Body != nil {
		// A failed dial closes the body, which the second try needs.
		r.Out.Body = io.NopCloser(r.Out.Body)
	}
}

// forwarder sends a request to wherever the container is now.
type forwarder struct {
	*Watcher
	to func() target
}

func (f *forwarder) RoundTrip(r *http.Request) (*http.Response, error) {
	t := f.to()
	if !t.isHTTP() {
		return nil, f.blame(errors.New("it has no http or https target to forward to"))
	}
	resp, err := f.send(r, t)
	if s := f.settings.Load(); isDialError(err) && t == s.target && !s.ignores(r) {
		// Nothing was sent, so the request can wait for another wake.
		if f.reportUnreachable(r.Context(), err); s.StartEndpoint == "" {
			if err := f.Wake(r.Context()); err != nil {
				return nil, err
			}
			resp, err = f.send(r.Clone(r.Context()), t)
		}
	}
	if err != nil {
		return nil, f.blame(err)
	}
	return resp, nil
}

// send fills in the URL of r, which is ReverseProxy's private copy.
func (f *forwarder) send(r *http.Request, t target) (*http.Response, error) {
	address, err := t.address(f.seen.Load())
	if err != nil {
		return nil, err
	}
	r.URL.Scheme, r.URL.Host = t.scheme, address
	return f.transport.RoundTrip(r)
}

func isDialError(err error) bool {
	if err == nil {
		return false
	}
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial" && !errors.Is(err, context.Canceled)
}

// reportUnreachable covers the moment between a container's death and the
// provider's news of it. It returns when the watcher is no longer ready.
func (w *Watcher) reportUnreachable(ctx context.Context, cause error) {
	if v := w.gate.view(); v.state == StateReady && ctx.Err() == nil {
		// Without an answer the second try simply fails like the first.
		_, _ = actor.Ask(ctx, *w.ref.Load(), unreachable{v.wake, cause})
	}
}

type bufferPool struct{ pool sync.Pool }

const copyBufferSize = 32 << 10

var copyBuffers bufferPool

func (p *bufferPool) Get() []byte {
	if b, ok := p.pool.Get().(*[copyBufferSize]byte); ok {
		return b[:]
	}
	return make([]byte, copyBufferSize)
}

func (p *bufferPool) Put(b []byte) { p.pool.Put((*[copyBufferSize]byte)(b)) }
