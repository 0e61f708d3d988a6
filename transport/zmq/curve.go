//go:build cgo

package zmq

import (
	"crypto/ecdh"
	"crypto/subtle"
	"errors"

	"github.com/pebbe/zmq4"

	"github.com/vigil/vigil/internal/secret"
)

// curveKeys are the two key pairs that one secret gives.
type curveKeys struct{ server, client *ecdh.PrivateKey }

func deriveKeys(keys [][]byte) []curveKeys {
	pair := func(key []byte, purpose string) *ecdh.PrivateKey {
		private, _ := ecdh.X25519().NewPrivateKey(secret.Derive(key, purpose)) // any 32 bytes are a key
		return private
	}
	var derived []curveKeys
	for _, key := range keys {
		derived = append(derived, curveKeys{pair(key, "curve-server"), pair(key, "curve-client")})
	}
	return derived
}

func z85(key []byte) string { return zmq4.Z85encode(string(key)) }

// dress makes socket a client.
func (k *curveKeys) dress(socket *zmq4.Socket) error {
	return errors.Join(
		socket.SetCurveServerkey(z85(k.server.PublicKey().Bytes())),
		socket.SetCurvePublickey(z85(k.client.PublicKey().Bytes())),
		socket.SetCurveSecretkey(z85(k.client.Bytes())),
	)
}

// secure makes the endpoint a CURVE server. Without a ZAP handler in this very
// context it would admit any client that knows its public key.
func (e *endpoint) secure() error {
	if !zmq4.HasCurve() {
		return errors.New("this libzmq has no CURVE support: install one built with libsodium, or use the tcp driver")
	}
	handler, err := newSocket(e.ctx, zmq4.REP)
	if err != nil {
		return err
	}
	if err = handler.Bind("inproc://zeromq.zap.01"); err == nil {
		e.zap, err = startReader(handler, func() error { return e.authenticate(handler) })
	}
	if err != nil {
		_ = handler.Close()
		return err
	}
	return errors.Join(
		e.pull.SetZapDomain("vigil"),
		e.pull.SetCurveServer(1),
		e.pull.SetCurveSecretkey(z85(e.keys[0].server.Bytes())),
	)
}

// authenticate answers one ZAP request: version, ID, domain, address, identity,
// mechanism and the client's public key.
func (e *endpoint) authenticate(handler *zmq4.Socket) error {
	request, err := handler.RecvMessageBytes(zmq4.DONTWAIT)
	if err != nil {
		return err
	}
	status := "400"
	if len(request) == 7 && string(request[5]) == "CURVE" {
		for _, keys := range e.keys {
			if subtle.ConstantTimeCompare(request[6], keys.client.PublicKey().Bytes()) == 1 {
				status = "200"
			}
		}
	}
	_, _ = handler.SendMessageDontwait("1.0", request[min(1, len(request)-1)], status, "", "", "")
	return nil
}
