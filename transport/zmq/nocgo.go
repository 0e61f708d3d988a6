//go:build !cgo

package zmq

import (
	"errors"

	"github.com/vigil/vigil/transport"
)

func (driver) Listen(transport.Config) (transport.Endpoint, error) {
	return nil, errors.New("the zmq driver needs cgo and this program was built without it: use the tcp driver (--transport tcp), or build with CGO_ENABLED=1 and libzmq")
}
