//go:build cgo

package settings

const defaultTransport = "zmq"
