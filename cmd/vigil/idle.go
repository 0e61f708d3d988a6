package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

func idleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "idle [CONTAINER | -- COMMAND ARGS...]",
		Short: "Put idle containers to sleep, and wake them on the next request",
		Long: `Stand in front of a Docker container, a local command, every container that has a
proxy.idle_timeout label (--labels), or the containers of --config.

Flags beat variables (--wake-timeout is VIGIL_IDLE_WAKE_TIMEOUT), which beat the
file, which beats labels. Of several containers, a request's host name picks one:
wiki.example.com goes to "wiki". For an idle watcher that other nodes can reach,
give the same file to 'vigil node'.`,
		Example: `  vigil idle wiki --idle-timeout 15m
  vigil idle --labels --listen 127.0.0.1:8080
  vigil idle --idle-timeout 30s --target http://127.0.0.1:3000 -- python3 -m http.server 3000`,
	}
	flags := settings.Register(cmd, settings.Logging|settings.Admin|settings.Idling)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := flags.Load()
		if err != nil {
			return err
		}
		switch dash := cmd.ArgsLenAtDash(); {
		case dash == 0 || len(args) == 0:
			err = s.AddArgument("", args)
		case len(args) == 1:
			err = s.AddArgument(args[0], nil)
		default:
			err = errors.New("name one container, or a command after --; for several, use --labels or --config")
		}
		if err != nil {
			return err
		}
		if !s.IdleWatcher.Enabled() {
			return errors.New("there is nothing to watch: name a container or a command after --, or use --labels or --config")
		}
		return serve(s, parts{idle: true})
	}
	return cmd
}
