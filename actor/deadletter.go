package actor

import (
	"fmt"

	"go.uber.org/zap"
)

// DeadLetter is mail that was not handled. It is reported on the node that found out.
type DeadLetter struct {
	To PID
	// Message is nil if it could not be decoded, or if Count is for a lost node.
	Message any
	Reason  error
	// Count is 1, except when a node is lost: one DeadLetter then counts the casts that
	// it had not acknowledged, and To gives only the node. It may have handled some.
	Count int
}

// SubscribeDeadLetters returns the dead letters from now on. Stats counts them all.
func (s *ActorSystem) SubscribeDeadLetters() *Subscription[DeadLetter] {
	return s.letters.subscribe(nil)
}

func (s *ActorSystem) deadLetter(to PID, msg any, reason error) {
	s.publishDeadLetter(DeadLetter{To: to, Message: msg, Reason: reason, Count: 1})
}

func (s *ActorSystem) publishDeadLetter(letter DeadLetter) {
	s.dead.Add(uint64(letter.Count))
	s.letters.publish(letter)
	if entry := s.log.Check(zap.DebugLevel, "dead letter"); entry != nil {
		entry.Write(zap.Stringer("to", letter.To), zap.String("type", fmt.Sprintf("%T", letter.Message)),
			zap.Int("count", letter.Count), zap.Error(letter.Reason))
	}
}

// discard gives up on accepted mail, and tells a waiting caller.
func (s *ActorSystem) discard(to PID, env envelope, reason error) {
	if env.req == isNotice {
		return
	}
	s.deadLetter(to, env.msg, reason)
	if env.req.isCall() {
		env.req.finish(nil, reason)
	}
}

// undeliverable is discard for a mistake in the program, which the sender of a cast
// would otherwise never see.
func (s *ActorSystem) undeliverable(to PID, env envelope, reason error) {
	if !env.req.isCall() {
		s.noisyLog.Warn("cannot deliver a message", zap.Stringer("to", to), zap.Error(reason))
	}
	s.discard(to, env, reason)
}
