// Package sqlite opens the embedded database for jobs on one host. It needs no
// cgo, and is a package of its own so that programs on PostgreSQL do not link it.
package sqlite
