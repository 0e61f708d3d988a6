package sessions

import (
	"context"
	"errors"
	"os"

	"github.com/vigil/vigil/system/sessions/internal/probe"
)

// Stdio makes a [Conn] of the files that lead to the parent process, usually
// os.Stdin and os.Stdout. It is dead once the parent has exited, the output has
// no reader, or the input has ended and been read. Closing it closes both files.
func Stdio(in, out *os.File) Conn { return stdioConn{in: in, out: out} }

type stdioConn struct{ in, out *os.File }

func (c stdioConn) IsAlive(ctx context.Context) bool {
	return probe.StdioAlive(probe.VisitOf(ctx), c.in, c.out)
}

func (c stdioConn) Close() error { return errors.Join(c.in.Close(), c.out.Close()) }
