package association

// session is the handshake with one peer boot.
//
// An association comes up only on proof that this epoch works both ways: an answer
// to our hello, or traffic from a peer that got our answer. So a one-way path
// brings nothing up, and nothing flaps.
type session struct {
	epoch    uint64
	up       bool
	answered bool // we answered a hello of this epoch
}

// reaction is what to do about a frame, in this order.
type reaction struct {
	superseded bool // the peer has ended the association
	establish  bool
	answer     bool // send a hello with heard set
	greet      bool // send a plain hello
}

// onHello takes a hello. While admit is false, no new association may form.
func (s *session) onHello(epoch uint64, heard, admit bool) (r reaction) {
	if epoch < s.epoch {
		r.greet = !heard && admit // tell it the epoch; never answer an answer
		return r
	}
	if epoch > s.epoch {
		r.superseded = s.up
		*s = session{epoch: epoch}
	}
	switch {
	case !s.up && !admit:
	case heard:
		r.establish, s.up = !s.up, true
	default:
		r.answer, r.greet, s.answered = true, !s.up, true
	}
	return r
}

// onTraffic reports whether a frame other than a hello brings the association up.
func (s *session) onTraffic(epoch uint64, admit bool) bool {
	establish := epoch == s.epoch && !s.up && s.answered && admit
	s.up = s.up || establish
	return establish
}

// end closes the association from our side.
func (s *session) end() { *s = session{epoch: s.epoch + 1} }
