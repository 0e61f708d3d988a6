// Package spool is the host's side of the proxy's file protocol: it takes
// requests from a shared directory, answers them and sweeps what is left.
//
// Clients can put anything in the directory at any moment. Every access is
// therefore one name relative to the directory's descriptor, never follows a
// link, and opens only regular files that have no other name.
package spool
