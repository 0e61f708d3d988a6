package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

func proxyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proxy --dir DIR COMMAND [-- ARGS...]",
		Short: "Let containers run a command on this host",
		Long: `Serve one command through a shared directory, with no cluster. The proxy writes a
client script into DIR, under the command's name. A container that mounts DIR runs
that script, and the command is killed if the container dies or hangs.

ARGS come before the client's. Without COMMAND, the commands of --config are served.
A bare number is a TIME in seconds. PROXY_HEARTBEAT_STALE, PROXY_KILL_GRACE and
PROXY_SHUTDOWN_GRACE stand for their flags.`,
		Example: `  vigil proxy --dir /tmp/git-proxy git
  /tmp/git-proxy/git --version`,
	}
	dir := cmd.Flags().String("dir", "", "the shared `DIR`")
	_ = cmd.MarkFlagDirname("dir")
	flags := settings.Register(cmd, settings.Logging|settings.Admin|settings.Proxying)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		s, err := flags.Load()
		if err != nil {
			return err
		}
		p := &s.HostProxy
		p.Allow = nil // Only a cluster could ask for them.
		if (*dir == "") != (len(args) == 0) {
			return errors.New("a directory and a command go together: vigil proxy --dir DIR COMMAND")
		} else if len(args) > 0 {
			p.Commands = []settings.Command{{Path: settings.Program(args[0]), Args: args[1:], Dir: settings.Path(*dir)}}
		}
		if !slices.ContainsFunc(p.Commands, func(c settings.Command) bool { return c.Dir != "" }) {
			return errors.New("there is nothing to serve: run vigil proxy --dir DIR COMMAND, or give a command in the file a dir")
		}
		return serve(s, parts{proxy: true})
	}
	return cmd
}
