// Package probe decides whether the peer of a socket or a pipe is gone.
//
// No probe waits. One that needs time, say for a pong, answers "alive" and asks
// through its [Visit] to be called again. An outage that takes ten thousand
// peers at once therefore ties up no goroutine and delays no other check.
package probe
