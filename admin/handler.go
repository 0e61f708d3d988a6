package admin

import (
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
)

// Config configures the handler. Its zero value serves the node's own figures.
type Config struct {
	// Collectors add to /metrics: those of system actors, or your own. The node's,
	// the Go runtime's and the process's are there already.
	Collectors []prometheus.Collector
}

// maxScrapes is how many requests for /metrics may run at once.
const maxScrapes = 8

// New returns the handler. Mount it under any prefix with [http.StripPrefix].
// It works only while it is asked, so there is nothing to close.
func New(sys *actor.ActorSystem, cfg Config) (http.Handler, error) {
	if sys == nil {
		return nil, errors.New("admin: the system is nil: pass the one that actor.Start returned")
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(Collector(sys), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for i, c := range cfg.Collectors {
		if c == nil {
			return nil, fmt.Errorf("admin: Collectors[%d] is nil", i)
		}
		if err := registry.Register(c); err != nil {
			return nil, fmt.Errorf("admin: Collectors[%d]: %w", i, err)
		}
	}
	return &handler{sys: sys, metrics: promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		// One broken collector must not hide the figures of the rest.
		ErrorHandling: promhttp.ContinueOnError, ErrorLog: zap.NewStdLog(sys.Logger()), MaxRequestsInFlight: maxScrapes,
	})}, nil
}

type handler struct {
	sys     *actor.ActorSystem
	metrics http.Handler
	census  cache[*census]
	matrix  cache[[]hearing]
}

//go:embed page
var page embed.FS

// policy lets the page load nothing but its own files, and run no inline script.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'"

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", policy)
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "this address is read-only: use GET", http.StatusMethodNotAllowed)
		return
	}
	switch route := strings.TrimPrefix(r.URL.Path, "/"); route {
	case "":
		servePage(w, r)
	case "style.css", "icon.svg", "app.js", "dom.js", "format.js", "nodes.js", "matrix.js", "tree.js":
		http.ServeFileFS(w, r, page, "page/"+route)
	case "healthz":
		health := h.sys.Health()
		writeHealth(w, health, health.Status != actor.Unhealthy)
	case "readyz":
		health := h.sys.Health()
		writeHealth(w, health, health.Ready)
	case "status":
		writeJSON(w, http.StatusOK, statusOf(h.sys))
	case "matrix":
		writeJSON(w, http.StatusOK, h.matrix.get(func() []hearing { return survey(h.sys) }))
	case "actors":
		h.serveActors(w, r)
	case "metrics":
		h.metrics.ServeHTTP(w, r)
	default:
		http.Error(w, "no such route: try /, /healthz, /readyz, /status, /actors, /matrix or /metrics (under a prefix, the handler needs http.StripPrefix)", http.StatusNotFound)
	}
}

func servePage(w http.ResponseWriter, r *http.Request) {
	// The page's links are relative, so a prefix must end in a slash.
	if asked, _, _ := strings.Cut(r.RequestURI, "?"); strings.HasPrefix(asked, "/") && !strings.HasSuffix(asked, "/") {
		w.Header().Set("Location", "./"+path.Base(asked)+"/")
		w.WriteHeader(http.StatusFound)
		return
	}
	http.ServeFileFS(w, r, page, "page/status.html")
}

func writeHealth(w http.ResponseWriter, health actor.Health, ok bool) {
	code := http.StatusOK
	if !ok {
		code = http.StatusServiceUnavailable
	}
	writeJSON(w, code, health)
}

func writeJSON[T any](w http.ResponseWriter, code int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // Only a client that has gone fails it.
}
