// Package transport says what Vigil needs from a network driver.
//
// A driver only carries frames, one way, over connections that may break.
// Ordering, acknowledgement, resending and backpressure are built above it, so
// they are the same on every driver. Three come with Vigil:
//
//   - transport/zmq, the primary one, on libzmq
//   - transport/tcp, in pure Go, for static binaries and the lowest latency
//   - transport/memory, for tests
//
// Hand one to actor.ClusterConfig. Only the author of a new driver uses this
// package directly.
package transport
