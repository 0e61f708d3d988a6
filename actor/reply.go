package actor

// Reply is the answer to a call, still to be given.
type Reply[R any] struct {
	cell *cell
	req  *request
}

// Defer keeps the caller of the current call waiting after its handler returns. Pass
// the message, which gives the reply its type. The value that the handler returns is
// ignored, but an error from it is still the answer. If the actor ends or restarts
// first, the caller is told.
//
// Outside the handler of a call, or after Stash, the Reply does nothing.
func Defer[A, R any](c *Context, _ Call[A, R]) Reply[R] {
	cell, req := c.cell, c.cell.current.req
	if !req.isCall() {
		return Reply[R]{}
	}
	if !cell.kept {
		if cell.kept = true; req.waiter != nil {
			req.waiter.pinned = true
		}
		cell.mu.Lock()
		put(&cell.share().replies, req, struct{}{})
		cell.mu.Unlock()
	}
	return Reply[R]{cell, req}
}

// Send answers the call, from any goroutine. It reports false if the call had its
// answer already.
func (r Reply[R]) Send(value R, err error) bool {
	if r.cell == nil || !r.cell.takeDeferred(r.req) {
		return false
	}
	r.req.finish(value, err)
	return true
}

func (c *cell) takeDeferred(req *request) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, open := c.share().replies[req]
	delete(c.shared.replies, req)
	return open
}
