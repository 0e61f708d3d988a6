package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// interrupts turns SIGINT and SIGTERM into contexts: the first signal asks for
// a graceful stop, and the second for a quick one.
type interrupts struct {
	first, second context.Context
	release       func()
}

// signalled is the cause with which the contexts of interrupts end.
type signalled syscall.Signal

func (s signalled) Error() string { return syscall.Signal(s).String() }

func catchInterrupts() interrupts {
	second, hurry := context.WithCancelCause(context.Background())
	first, stop := context.WithCancelCause(second)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	// A closed pipe then fails the write and spares the process. Ignoring the
	// signal would do so too, but commands would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for _, cancel := range []context.CancelCauseFunc{stop, hurry} {
			select {
			case sig := <-signals:
				cancel(signalled(sig.(syscall.Signal)))
			case <-second.Done():
			}
		}
	}()
	return interrupts{first, second, func() {
		hurry(nil)
		<-done
	}}
}
