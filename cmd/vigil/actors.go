package main

import (
	"context"
	"errors"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/admin"
)

func actorsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "actors",
		Short: "List a node's actors",
		Long:  "List a node's actors, a page at a time.",
		Example: `  vigil actors 127.0.0.1:8946 --sort mailbox --limit 10
  vigil actors 127.0.0.1:8946 --parent root`,
	}
	parent := cmd.Flags().String("parent", "", "only the children of this `ID`; 'root' gives the top level")
	search := cmd.Flags().String("search", "", "only actors with `TEXT` in their name or type, or as their ID")
	sort := cmd.Flags().String("sort", "id", "`ORDER`: id, or the highest mailbox, restarts or children first")
	limit := cmd.Flags().Int("limit", 100, "show `N` actors, at most 10000")
	offset := cmd.Flags().Int("offset", 0, "skip `N` actors")
	_ = cmd.RegisterFlagCompletionFunc("sort", cobra.FixedCompletions([]string{"id", "mailbox", "restarts", "children"}, cobra.ShellCompDirectiveNoFileComp))
	return inspecting(cmd, func(ctx context.Context, in *inspector) error {
		list, err := fetch[admin.ActorList](ctx, in, "actors", url.Values{
			"parent": {*parent}, "search": {*search}, "sort": {*sort}, "limit": {strconv.Itoa(*limit)}, "offset": {strconv.Itoa(*offset)},
		})
		switch {
		case err != nil:
			return err
		case list.Actors == nil:
			return in.foreign(errors.New("it lists no actors"))
		case in.json:
			return printJSON(in.out, list)
		}
		rows := [][]string{{"ID", "PARENT", "NAME", "TYPE", "STATE", "MAILBOX", "RESTARTS", "CHILDREN"}}
		for _, a := range list.Actors {
			rows = append(rows, []string{a.ID, a.Parent, a.Name, a.Type, a.State, strconv.Itoa(a.Mailbox), strconv.Itoa(a.Restarts), strconv.Itoa(a.Children)})
		}
		if err := printTable(in.out, rows); err != nil {
			return err
		}
		if next := list.Offset + len(list.Actors); next < list.Total {
			cmd.PrintErrf("%d of %d actors: --offset %d shows the next\n", len(list.Actors), list.Total, next)
		}
		return nil
	})
}
