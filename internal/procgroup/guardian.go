package procgroup

import (
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

// guardianScript reads a group ID, then blocks until the host's end of the pipe
// closes. $1 is the grace period in whole seconds. It looks at the group every
// second so that it never signals an ID that was long since reused. BusyBox's kill
// refuses "--".
const guardianScript = `trap '' HUP INT TERM
read -r group || exit
read -r _
kill -TERM "-$group" || exit
kill -CONT "-$group"
left=$1
while [ "$left" -gt 0 ]; do
	sleep 1
	kill -0 "-$group" || exit
	left=$((left - 1))
done
kill -KILL "-$group"`

// guardian ends a group whose host has died.
type guardian struct {
	cmd      *exec.Cmd
	lifeline io.Writer
}

func startGuardian(grace time.Duration) (*guardian, error) {
	seconds := strconv.FormatFloat(math.Ceil(grace.Seconds()), 'f', 0, 64)
	cmd := exec.Command("/bin/sh", "-c", guardianScript, "vigil-guardian", seconds)
	cmd.Dir = "/"
	cmd.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	// Outside the host's group, so that a signal to that group spares it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	lifeline, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("start the process group's guardian, which needs /bin/sh: %w", err)
	}
	return &guardian{cmd, lifeline}, nil
}

func (g *guardian) watch(group int) error {
	if _, err := fmt.Fprintln(g.lifeline, group); err != nil {
		return fmt.Errorf("hand the process group to its guardian: %w", err)
	}
	return nil
}

// dismiss kills the guardian before Wait closes the pipe, so it signals nobody.
func (g *guardian) dismiss() {
	_ = g.cmd.Process.Kill()
	_ = g.cmd.Wait()
}
