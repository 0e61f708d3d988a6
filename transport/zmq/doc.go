// Package zmq is the primary transport driver, on the system's libzmq 4.3 or
// later. With a cluster secret it uses CURVE, and admits clients through ZAP.
//
// It is the only package of Vigil that needs cgo. Built without cgo, its driver
// returns an error that says so.
package zmq

import "github.com/vigil/vigil/transport"

// New returns the driver.
func New() transport.Driver { return driver{} }

type driver struct{}

func (driver) Name() string { return "zmq" }
