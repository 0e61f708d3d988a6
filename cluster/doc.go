// Package cluster finds out which nodes exist, by gossip (hashicorp/memberlist).
//
// It adds what memberlist leaves to its user: a boot ID that tells a restarted
// node from its past self, a leave that can be told from a death, and rejoining,
// without which a partition never heals. Whether a member is alive is for package
// heartbeat to say.
//
// An actor system runs its own Cluster, so most programs never import this package.
package cluster
