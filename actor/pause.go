package actor

import (
	"context"

	"github.com/vigil/vigil/internal/association"
	"github.com/vigil/vigil/internal/wire"
)

// A full mailbox pauses the other nodes' sends to that one actor. Stalling the lane
// instead would hold up every other actor's mail, and the replies that it may be
// waiting for.

// setPaused tells the peer whether one of our actors has room for its mail.
func (p *peer) setPaused(actor uint64, paused bool) {
	p.tell(wire.Bool(wire.Uint([]byte{recPause}, actor), paused))
}

// pause returns a channel that is closed when the peer's actor has room, or nil.
func (p *peer) pause(actor uint64) chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.paused[actor]
}

func (p *peer) receivePause(actor uint64, paused bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if room := p.paused[actor]; paused && room == nil {
		put(&p.paused, actor, make(chan struct{}))
	} else if !paused && room != nil {
		close(room)
		delete(p.paused, actor)
	}
	p.anyPaused.Store(len(p.paused) > 0)
}

func (p *peer) awaitRoom(ctx context.Context, actor uint64) error {
	if room := p.pause(actor); room != nil {
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return p.link.AwaitBelow(ctx, association.Window)
}
