package tcp

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/vigil/vigil/internal/secret"
)

// tlsConfig serves both ends. Every holder of a key derives the same Ed25519
// pair from it, so a peer is known by its public key: no authority, host name
// or clock is involved.
func tlsConfig(keys [][]byte) (*tls.Config, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	var pairs []ed25519.PrivateKey
	for _, key := range keys {
		pairs = append(pairs, ed25519.NewKeyFromSeed(secret.Derive(key, "tls")))
	}
	template := &x509.Certificate{}
	der, err := x509.CreateCertificate(rand.Reader, template, template, pairs[0].Public(), pairs[0])
	if err != nil {
		return nil, fmt.Errorf("make the TLS certificate: %w", err)
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: pairs[0]}},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // replaced by the check below
		VerifyConnection: func(state tls.ConnectionState) error {
			for _, pair := range pairs {
				if pair.Public().(ed25519.PublicKey).Equal(state.PeerCertificates[0].PublicKey) {
					return nil
				}
			}
			return errors.New("the peer's key comes from no secret that this node accepts")
		},
	}, nil
}
