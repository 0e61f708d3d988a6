// Package actortest helps to test actors and their failover.
//
// A [Cluster] runs whole nodes, with real gossip and heartbeats, on an in-memory
// network that can kill, freeze and partition them. Inside a testing/synctest bubble
// time is simulated, so a test of a three-second verdict takes milliseconds. A [Probe]
// is an actor that hands the test whatever it is sent.
package actortest
