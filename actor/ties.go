package actor

import "github.com/vigil/vigil/internal/wire"

// tie is something that a local actor has at stake in one on the peer, written as the
// signal that the remote actor would send if it ended. Losing the peer is then just
// receiving those signals, whether the tie is a watch, a link, a child or a parent.
type tie struct {
	kind          signalKind
	local, remote uint64
}

// tieChange is what a passing signal does to the ties.
type tieChange struct{ adds, removes signalKind }

var (
	outgoingTies = [signalKinds]tieChange{
		sigWatch: {adds: sigDown}, sigUnwatch: {removes: sigDown}, sigDown: {removes: sigUnwatch},
		sigLink: {adds: sigLinkExit}, sigUnlink: {removes: sigLinkExit}, sigLinkExit: {removes: sigLinkExit},
		sigGone: {removes: sigAbort}, sigLost: {removes: sigAbort},
	}
	incomingTies = [signalKinds]tieChange{
		sigWatch: {adds: sigUnwatch}, sigUnwatch: {removes: sigUnwatch}, sigDown: {removes: sigDown},
		sigLink: {adds: sigLinkExit}, sigUnlink: {removes: sigLinkExit}, sigLinkExit: {removes: sigLinkExit},
		sigGone: {removes: sigLost}, sigLost: {removes: sigLost},
	}
)

// retie returns why the peer is lost, if it is.
func (p *peer) retie(change tieChange, local, remote, num uint64) *NodeError {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lost == nil && change.adds != 0 {
		put(&p.ties, tie{change.adds, local, remote}, num)
	}
	if old := (tie{change.removes, local, remote}); change.removes != 0 && p.ties[old] == num {
		delete(p.ties, old)
	}
	return p.lost
}

func (p *peer) bind(t tie) *NodeError { return p.retie(tieChange{adds: t.kind}, t.local, t.remote, 0) }

func (p *peer) signal(sig signal) {
	if lost := p.retie(outgoingTies[sig.kind], sig.from.id, sig.to.id, sig.num); lost != nil {
		p.sys.bounce(sig, lost)
		return
	}
	b := append(make([]byte, 0, 32), recSignal, byte(sig.kind))
	p.tell(appendError(wire.Uint(wire.Uint(wire.Uint(b, sig.from.id), sig.to.id), sig.num), sig.reason))
}

func (p *peer) receiveSignal(r *wire.Reader) {
	sig := signal{kind: signalKind(r.Byte()), from: p.pid(r.Uint()), to: p.sys.pid(r.Uint()), num: r.Uint(), reason: readError(r)}
	if sig.kind == 0 || sig.kind >= signalKinds {
		r.Fail()
	}
	if r.Err() == nil {
		_ = p.retie(incomingTies[sig.kind], sig.to.id, sig.from.id, sig.num)
		p.sys.route(sig)
	}
}

// lose is the one cleanup path, for a peer that failed, left or gave up on us. It runs
// after the association's last record and before any of the next one's.
func (p *peer) lose(reason *NodeError, unconfirmed int) {
	s := p.sys
	// Names go first, so that whoever is told below cannot find the node again.
	s.names.drop(p.node)
	s.groups.drop(p.node)

	p.mu.Lock()
	p.lost = reason
	pending, paused, ties := p.pending, p.paused, p.ties
	p.pending, p.paused, p.ties = nil, nil, nil
	p.mu.Unlock()
	s.peers.update(func(peers map[node]*peer) { delete(peers, p.node) })

	for _, room := range paused {
		close(room)
	}
	for _, request := range pending {
		request.resolve(nil, reason)
	}
	for t, num := range ties {
		s.route(signal{kind: t.kind, from: p.pid(t.remote), to: s.pid(t.local), num: num, reason: reason})
	}
	if unconfirmed > 0 {
		s.publishDeadLetter(DeadLetter{To: p.pid(0), Reason: reason, Count: unconfirmed})
	}
}
