// Package admin shows a node to its operators: health checks, a JSON status,
// Prometheus metrics and a live status page.
//
// [New] returns an [net/http.Handler] with these routes:
//
//	/          the status page
//	/healthz   200, or 503 while the node is unhealthy
//	/readyz    200, or 503 while it is not ready
//	/status    a Status
//	/actors    an ActorList
//	/matrix    which node hears which
//	/metrics   Prometheus metrics
//
// It only reads, and it has no login: serve it on a private address, or behind
// your own authentication. docs/operations.md describes the routes and metrics.
package admin
