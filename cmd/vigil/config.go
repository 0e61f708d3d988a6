package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

func configCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check the settings, and print those that a node would use",
		Long: `Read the YAML file, the VIGIL_* variables and the flags as 'vigil node' would,
report what is wrong, and print the result as YAML, without secrets. It opens no
port, resolves no name and does not ask Docker.`,
		Example: "  vigil config check vigil.yaml --origins",
		Args:    cobra.MaximumNArgs(1),
	}
	origins := check.Flags().Bool("origins", false, "say where each value came from")
	flags := settings.Register(check, nodeOptions)
	check.RunE = func(cmd *cobra.Command, args []string) error {
		if err := argumentAs(cmd, args, "config"); err != nil {
			return err
		}
		s, err := flags.Load()
		if err == nil {
			err = s.Check()
		}
		if err != nil {
			return err
		}
		return s.Print(cmd.OutOrStdout(), *origins)
	}
	cmd := &cobra.Command{
		Use: "config", Short: "Check the settings", Args: cobra.NoArgs,
		// Without RunE, cobra would answer a mistyped subcommand with success.
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(check)
	return cmd
}

// argumentAs lets a command's one optional argument stand for a flag.
func argumentAs(cmd *cobra.Command, args []string, flag string) error {
	if len(args) == 0 {
		return nil
	}
	if cmd.Flags().Changed(flag) {
		return fmt.Errorf("give %q or --%s, not both", args[0], flag)
	}
	return cmd.Flags().Set(flag, args[0])
}
