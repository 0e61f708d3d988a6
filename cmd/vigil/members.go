package main

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/admin"
)

func membersCommand() *cobra.Command {
	return inspecting(&cobra.Command{
		Use:     "members",
		Short:   "List the nodes, and say who is down and why",
		Long:    `List the nodes as one of them sees them. That node has the state "self".`,
		Example: "  vigil members 127.0.0.1:8946",
	}, func(ctx context.Context, in *inspector) error {
		status, err := in.status(ctx)
		if err != nil {
			return err
		}
		members := append(status.Peers, admin.Peer{Node: status.Node, State: "self"})
		slices.SortStableFunc(members, func(a, b admin.Peer) int { return strings.Compare(a.Name, b.Name) })
		if in.json {
			return printJSON(in.out, members)
		}
		rows := [][]string{{"NAME", "STATE", "FOR", "ADDRESS", "ROLES", "RTT", "MISSED", "DETAIL"}}
		for _, m := range members {
			since, missed, detail := status.Time.Sub(m.Since).Round(time.Second).String(), strconv.Itoa(m.Missed), m.Reason
			if m.Ended != nil {
				detail = evidence(*m.Ended)
			}
			if m.State == "self" {
				since, missed, detail = "", "", string(status.Health.Status)
			}
			rows = append(rows, []string{m.Name, m.State, since, m.Addr, strings.Join(m.Roles, ","), roundTrip(m.RTT), missed, detail})
		}
		return printTable(in.out, rows)
	})
}
