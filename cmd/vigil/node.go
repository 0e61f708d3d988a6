package main

import (
	"github.com/spf13/cobra"

	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

const nodeOptions = settings.All &^ settings.Idling

func nodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node",
		Short: "Run a cluster node",
		Long: `Run a node until SIGTERM or SIGINT, then leave the cluster gracefully. A second
signal stops the wait for running commands.

Each cluster event is printed on standard output as a line of JSON, and the log
goes to standard error. The node runs a host proxy, which refuses all commands
but those allowed, and an idle watcher if its settings name containers.

Flags beat variables (--min-nodes is VIGIL_MIN_NODES), which beat the file.`,
		Example: `  vigil node --name a --http 127.0.0.1:8946
  vigil node --name b --bind 127.0.0.1:7950 --join 127.0.0.1:7946 --allow uptime
  vigil node --bind 0.0.0.0:7946 --join seeds.internal:7946 --secret-file vigil.secret`,
		Args: cobra.NoArgs,
	}
	flags := settings.Register(cmd, nodeOptions)
	cmd.RunE = func(*cobra.Command, []string) error {
		s, err := flags.Load()
		if err == nil {
			err = s.Check() // before peers see this node come and go
		}
		if err != nil {
			return err
		}
		return serve(s, parts{cluster: true, proxy: true, idle: s.IdleWatcher.Enabled()})
	}
	return cmd
}
