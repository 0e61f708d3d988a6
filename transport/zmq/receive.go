//go:build cgo

package zmq

/*
#cgo pkg-config: libzmq
#cgo noescape receive
#cgo nocallback receive
#include <zmq.h>

// receive returns the size of the frame, or the negated error number.
static int receive(void *socket, void *buf, size_t size) {
	int n = zmq_recv(socket, buf, size, ZMQ_DONTWAIT);
	return n < 0 ? -zmq_errno() : n;
}
*/
import "C"

import (
	"reflect"
	"runtime"
	"unsafe"

	"github.com/pebbe/zmq4"

	"github.com/vigil/vigil/transport"
)

// receiver returns a function that takes one frame, which is valid until its next call.
//
// The binding spends five cgo calls and a fresh slice on each frame, and has no way to
// receive into a buffer. So this borrows its handle, and falls back on it if a later
// version should hide that elsewhere.
func receiver(socket *zmq4.Socket) func() ([]byte, error) {
	field := reflect.ValueOf(socket).Elem().FieldByName("soc")
	if field.Kind() != reflect.UnsafePointer {
		return func() ([]byte, error) { return socket.RecvBytes(zmq4.DONTWAIT) }
	}
	handle, buf := field.UnsafePointer(), make([]byte, transport.MaxFrame+curveOverhead)
	return func() ([]byte, error) {
		n := int(C.receive(handle, unsafe.Pointer(&buf[0]), C.size_t(len(buf))))
		runtime.KeepAlive(socket) // its finalizer would close the handle
		if n < 0 {
			return nil, zmq4.Errno(-n)
		}
		return buf[:min(n, len(buf))], nil
	}
}
