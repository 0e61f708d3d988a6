// Package secret checks cluster secrets and derives keys from them.
package secret

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"
)

const (
	minLength   = 32
	minDistinct = 10 // 32 random hex digits nearly always have more
)

// Generate returns a new secret of 256 random bits.
func Generate() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // cannot fail
	return base64.RawURLEncoding.EncodeToString(key[:])
}

// Check refuses a secret that is plainly guessable. Its error never quotes it.
func Check(secret string) error {
	const fix = "make one with `vigil keygen`"
	if len(secret) < minLength {
		return fmt.Errorf("the secret is weak: it needs at least %d characters; %s", minLength, fix)
	}
	distinct := map[rune]bool{}
	for _, r := range secret {
		distinct[r] = true
	}
	repeats := strings.Contains(secret[1:], secret[:minLength/2])
	if len(distinct) < minDistinct || repeats {
		return fmt.Errorf("the secret is weak: it repeats itself; %s", fix)
	}
	return nil
}

// Derive returns the 32-byte key for one purpose, as HMAC-SHA256. Keys for
// different purposes tell nothing about each other. The labels are part of the
// wire protocol.
func Derive(secret []byte, purpose string) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte("vigil/1/" + purpose))
	return mac.Sum(nil)
}
