// Package faults tests Vigil's guarantees on real processes, sockets and firewalls,
// on each real driver. It has only tests.
//
// The test binary runs itself again as each node. Tests named TestChaos are long, and
// run under `make chaos`.
//
// The tests assert what happens and how often, and leave how fast to the benchmarks,
// except where a bound is the outcome itself. A verdict's own evidence shows that it
// came at its threshold.
package faults
