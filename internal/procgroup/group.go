package procgroup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"
)

const (
	// killWait bounds the wait for members after SIGKILL: one that is stuck in
	// the kernel or belongs to another user may never go.
	killWait = 2 * time.Second
	// No event reports that a group is empty, so it is polled with a backoff.
	firstPoll, slowestPoll = time.Millisecond, 50 * time.Millisecond
)

// ErrGone is returned for a signal to a group that has ended.
var ErrGone = errors.New("the process group has ended")

// Exit is how a group's leader ended.
type Exit struct {
	// Code is the exit code, 128 plus the signal's number for a death by
	// signal, or -1 for a leader that SIGKILL did not end.
	Code int
	// Signal is the signal that killed the leader, or 0.
	Signal syscall.Signal
	// Forced reports that some member outlasted the grace period.
	Forced bool
}

// Group is a running process group. Its methods are safe for concurrent use.
type Group struct {
	pid       int
	terminate func()
	kill      func()
	done      chan struct{}
	exit      Exit

	mu   sync.Mutex
	gone bool // the ID may belong to someone else now
}

// Start starts cmd as the leader of a new session and process group. grace is
// the time between SIGTERM and SIGKILL.
//
// The group owns cmd from here on: do not call its Wait. If cmd's streams are
// not files and it has no WaitDelay, it gets one of a second, so that a
// descendant holding them open cannot hang the group.
func Start(cmd *exec.Cmd, grace time.Duration) (*Group, error) {
	guard, err := startGuardian(grace)
	if err != nil {
		return nil, err
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	// A session also takes away the host's terminal, on which a background
	// group would be stopped at its first prompt.
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setpgid = true, false
	signalOnHostDeath(cmd.SysProcAttr)
	if cmd.WaitDelay == 0 {
		cmd.WaitDelay = time.Second
	}

	started, exited := make(chan error), make(chan *os.ProcessState, 1)
	go func() {
		// The parent-death signal fires when the forking thread ends, so keep it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := cmd.Start(); err != nil {
			started <- err
			return
		}
		err := guard.watch(cmd.Process.Pid)
		if err != nil {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			_ = cmd.Wait()
			started <- err
			return
		}
		started <- nil
		_ = cmd.Wait() // ProcessState tells how it ended
		exited <- cmd.ProcessState
	}()
	if err := <-started; err != nil {
		guard.dismiss()
		return nil, err
	}

	terminate, kill := make(chan struct{}), make(chan struct{})
	g := &Group{
		pid:       cmd.Process.Pid,
		terminate: sync.OnceFunc(func() { close(terminate) }),
		kill:      sync.OnceFunc(func() { close(kill) }),
		done:      make(chan struct{}),
		exit:      Exit{Code: -1},
	}
	go func() {
		g.supervise(grace, exited, terminate, kill)
		g.mu.Lock()
		g.gone = true
		g.mu.Unlock()
		guard.dismiss()
		close(g.done)
	}()
	return g, nil
}

// PID returns the leader's process ID, which is also the group's ID.
func (g *Group) PID() int { return g.pid }

// Signal sends sig to every member.
func (g *Group) Signal(sig syscall.Signal) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.gone {
		return ErrGone
	}
	switch err := syscall.Kill(-g.pid, sig); {
	case errors.Is(err, syscall.ESRCH):
		g.gone = true
		return ErrGone
	case err != nil:
		return fmt.Errorf("signal process group %d: %w", g.pid, err)
	}
	return nil
}

// Pause freezes every member with SIGSTOP. A paused group can still be ended.
func (g *Group) Pause() error { return g.Signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (g *Group) Resume() error { return g.Signal(syscall.SIGCONT) }

// Terminate begins the escalation from SIGTERM to SIGKILL and returns at once.
func (g *Group) Terminate() { g.terminate() }

// Kill skips the grace period, or what is left of it, and returns at once.
func (g *Group) Kill() { g.kill() }

// Stop terminates the group and waits for it. If ctx ends first, the grace
// period is cut short.
func (g *Group) Stop(ctx context.Context) Exit {
	g.Terminate()
	defer context.AfterFunc(ctx, g.Kill)()
	return g.Wait()
}

// Done is closed when the leader has exited and the other members are gone.
func (g *Group) Done() <-chan struct{} { return g.done }

// Wait waits for Done and returns how the leader ended.
func (g *Group) Wait() Exit {
	<-g.done
	return g.exit
}

func (g *Group) supervise(grace time.Duration, exited <-chan *os.ProcessState, terminate, kill <-chan struct{}) {
	reaped := func(state *os.ProcessState) {
		exited = nil
		if state == nil {
			return
		}
		g.exit.Code = state.ExitCode()
		if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			g.exit.Code, g.exit.Signal = 128+int(status.Signal()), status.Signal()
		}
	}
	emptied := func(limit time.Duration, abort <-chan struct{}) bool {
		deadline := time.After(limit)
		for pause := firstPoll; exited != nil || hasLiveMembers(g.pid); pause = min(2*pause, slowestPoll) {
			select {
			case state := <-exited:
				reaped(state)
			case <-time.After(pause):
			case <-deadline:
				return false
			case <-abort:
				return false
			}
		}
		return true
	}

	select {
	case state := <-exited:
		reaped(state)
	case <-terminate:
	case <-kill:
		grace = 0
	}
	if grace > 0 {
		_ = g.Signal(syscall.SIGTERM)
		_ = g.Signal(syscall.SIGCONT) // a stopped process handles no signal
	}
	g.exit.Forced = !emptied(grace, kill)
	// Sent to a group that looks empty too: the search can miss a member that
	// was forked while it ran.
	_ = g.Signal(syscall.SIGKILL)
	if g.exit.Forced {
		emptied(killWait, nil)
	}
}
