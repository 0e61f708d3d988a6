package browser_test

import (
	"image/png"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/vigil/vigil/internal/testenv/browser"
)

func TestLoadsAPageAndSavesItsPicture(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html><script>document.title = 6 * 7</script>")
	}))
	t.Cleanup(server.Close)
	ctx := browser.Start(t)
	if err := chromedp.Do(ctx, chromedp.Navigate(server.URL)); err != nil {
		t.Fatal(err)
	}
	if title, err := chromedp.Run(ctx, chromedp.Title()); err != nil || title != "42" {
		t.Fatalf("title = %q, %v", title, err)
	}
	path := filepath.Join(t.TempDir(), "page.png")
	browser.Screenshot(ctx, t, path)
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := png.Decode(file); err != nil {
		t.Fatal(err)
	}
}
