// Package procgroup runs a command in a process group of its own and makes
// sure that the whole group ends.
//
// A group lives as long as its first process, the leader. When the leader
// exits, or on [Group.Terminate], the members get SIGTERM, a grace period and
// then SIGKILL.
//
// A host that is killed cannot do that, so each group has a guardian: a small
// /bin/sh outside the group that waits on a pipe from the host, and runs the
// same escalation when the pipe closes. The command itself never passes
// through a shell.
//
// A descendant that moves to another process group is out of reach.
package procgroup
