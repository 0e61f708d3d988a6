package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/internal/secret"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new cluster secret",
		Long: `Print a new secret of 256 random bits. Give the same one to every node, in
VIGIL_SECRET or with --secret-file. It encrypts and authenticates all traffic.`,
		Example: "  (umask 077; vigil keygen > vigil.secret)",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), secret.Generate())
			return err
		},
	}
}
