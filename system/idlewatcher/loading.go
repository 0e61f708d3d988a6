package idlewatcher

import (
	"crypto/rand"
	_ "embed"
	"html/template"
	"net/http"
)

//go:embed loading.html
var loadingHTML string

var loadingPage = template.Must(template.New("loading").Parse(loadingHTML))

// serveLoading begins a wake and shows its progress. When the container is
// ready the page reloads, or goes to "/" if it was asked for by its own path.
func (w *Watcher) serveLoading(rw http.ResponseWriter, direct bool) {
	t, err := w.gate.demand()
	if err != nil {
		w.replyError(rw, w.blame(err))
		return
	}
	w.announce(t)
	nonce := rand.Text()
	h := rw.Header()
	w.markOwn(h)
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy",
		"default-src 'none'; connect-src 'self'; img-src data:; style-src 'nonce-"+nonce+"'; script-src 'nonce-"+nonce+"'")
	// The only error left is a client that has gone.
	_ = loadingPage.Execute(rw, struct {
		Name, Nonce string
		Direct      bool
	}{w.name, nonce, direct})
}
