package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/internal/wire"
)

// release is for builds outside a Git checkout: -ldflags "-X main.release=v1.2.3".
var release string

func version() string {
	module, drivers := "", "tcp"
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
		for _, setting := range info.Settings {
			if setting.Key == "CGO_ENABLED" && setting.Value == "1" {
				drivers = "zmq, tcp"
			}
		}
	}
	return fmt.Sprintf("vigil %s (%s %s/%s; wire version %d; transports: %s)",
		cmp.Or(release, module, "(devel)"), runtime.Version(), runtime.GOOS, runtime.GOARCH, wire.Version, drivers)
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version, and the transports in this build",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), version())
			return err
		},
	}
}
