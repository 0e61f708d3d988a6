// Package browser starts headless Chromium for a test.
package browser

import (
	"context"
	"os"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/vigil/vigil/internal/testenv"
)

// Start returns a context for chromedp.Do and chromedp.Run. It ends after
// twice testenv.Patience, and the browser ends with the test. The browser
// resolves no name but localhost, so pages reach loopback only.
func Start(tb testing.TB, opts ...chromedp.ExecAllocatorOption) context.Context {
	tb.Helper()
	base := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Chromium(tb)),
		chromedp.DisableGPU,
		chromedp.WindowSize(1200, 800),
		chromedp.WSURLReadTimeout(testenv.Patience),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"),
	}
	if os.Geteuid() == 0 {
		base = append(base, chromedp.NoSandbox) // Chromium's sandbox refuses root.
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*testenv.Patience)
	ctx, free := chromedp.NewExecAllocator(ctx, slices.Concat(chromedp.DefaultExecAllocatorOptions[:], base, opts)...)
	ctx, _ = chromedp.NewContext(ctx)
	tb.Cleanup(func() {
		// A graceful close lets the helper processes finish with the profile
		// directory before it is removed.
		_ = chromedp.Cancel(ctx)
		free()
		cancel()
	})
	if err := chromedp.Do(ctx); err != nil {
		tb.Fatalf("start Chromium: %v", err)
	}
	return ctx
}

// Screenshot saves the visible part of the page as a PNG file.
func Screenshot(ctx context.Context, tb testing.TB, path string) {
	tb.Helper()
	png, err := chromedp.Run(ctx, chromedp.CaptureScreenshot())
	if err == nil {
		err = os.WriteFile(path, png, 0o644)
	}
	if err != nil {
		tb.Fatalf("save a screenshot: %v", err)
	}
}
