package idlewatcher_test

import (
	"context"
	"flag"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/internal/testenv/browser"
	"github.com/vigil/vigil/system/idlewatcher"
)

var screenshots = flag.String("screenshots", "", "save pictures of the loading page in this directory")

// shows waits for a text on the page, across reloads.
func shows(ctx context.Context, t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "the page to show "+text, func() bool {
		body, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("document.body.innerText"))
		return strings.Contains(body, text)
	})
}

var arrived = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	_, _ = io.WriteString(w, "arrived at "+r.RequestURI+".")
})

func TestLoadingPageInChromium(t *testing.T) {
	const name = `</title></script><img src=x onerror="window.ran=1"><b>&amp;'`
	r := newRig(t)
	r.add(service("<i>db</i>", 0))
	c := web(time.Hour)
	c.Name, c.DependsOn = name, needs("<i>db</i>")
	b := r.add(c, hosting(arrived), checked)
	front := serve(t, b)
	ctx := browser.Start(t)
	staysText := func() {
		t.Helper()
		got, err := chromedp.Run(ctx, chromedp.Evaluate[string](
			`[document.getElementById("name").textContent, document.querySelectorAll("img, b, i").length, window.ran].join()`))
		if err != nil || got != name+",0," {
			t.Fatalf("name, stray elements and stray script: %q, %v", got, err)
		}
	}

	must(t, chromedp.Do(ctx, chromedp.Navigate(front.URL+"/deep/link?q=1")))
	shows(ctx, t, "<i>db</i> is up")
	shows(ctx, t, "Waiting for "+name+" to be ready")
	staysText()

	b.change(func(i *idlewatcher.Inspection) { i.Health, i.Detail = idlewatcher.Unhealthy, "<b>bold</b>" })
	shows(ctx, t, "health check fails (<b>bold</b>)")
	staysText()
	if *screenshots != "" {
		browser.Screenshot(ctx, t, *screenshots+"/failed.png")
	}

	b.onStop()
	b.exit()
	b.becomes(napping)
	must(t, chromedp.Do(ctx, chromedp.Click("#retry")))
	b.healthyOnceStarted()
	shows(ctx, t, "arrived at /deep/link?q=1.")

	_, err := chromedp.Run(ctx, chromedp.Evaluate[string](`location.href = "/$vigil/loading"`))
	must(t, err)
	shows(ctx, t, "arrived at /.")

	if *screenshots != "" {
		r.add(service("postgres", 0), slow(1300*time.Millisecond))
		r.add(service("redis", 0), slow(400*time.Millisecond))
		wiki := r.add(service("wiki", time.Hour, "postgres", "redis"), slow(700*time.Millisecond), checked)
		must(t, chromedp.Do(ctx, chromedp.EmulateViewport(760, 480), chromedp.Navigate(serve(t, wiki).URL)))
		shows(ctx, t, "Waiting for wiki")
		browser.Screenshot(ctx, t, *screenshots+"/loading.png")
		wiki.turn(idlewatcher.Unhealthy) // Ends the event stream.
	}
}
