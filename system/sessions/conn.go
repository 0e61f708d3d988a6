package sessions

import (
	"context"
	"errors"
	"fmt"
	"reflect"
)

// Conn is a session's connection. Sessions that are given equal values share
// the connection: it is checked once for all of them, and closed with the last.
// So a Conn must be comparable, as every pointer is.
type Conn interface {
	// IsAlive reports false only if the peer is certainly gone. It must return
	// when ctx ends; an answer after that counts as alive.
	IsAlive(ctx context.Context) bool

	// Close releases the connection. It may be called during IsAlive.
	Close() error
}

func validateConn(conn Conn) error {
	if conn == nil {
		return errors.New("the connection is nil")
	}
	if !reflect.ValueOf(conn).Comparable() {
		return fmt.Errorf("a connection of type %T is not comparable: pass a pointer to it", conn)
	}
	return nil
}
