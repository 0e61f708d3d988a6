//go:build !cgo

package settings

const defaultTransport = "tcp"
