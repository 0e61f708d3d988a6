package main

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/actor"
)

func eventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "events",
		Short:   "List recent cluster events, with the evidence for each verdict",
		Long:    "List the last 256 cluster events that a node saw, oldest first.",
		Example: "  vigil events 127.0.0.1:8946 --follow",
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "go on printing new events; with --json, one object a line")
	return inspecting(cmd, func(ctx context.Context, in *inspector) error {
		status, err := in.status(ctx)
		switch {
		case err != nil:
			return err
		case *follow:
			return followEvents(ctx, in, status.Events)
		case in.json:
			return printJSON(in.out, status.Events)
		}
		rows := [][]string{{"TIME", "EVENT", "NODE", "EVIDENCE"}}
		for _, e := range status.Events {
			rows = append(rows, eventRow(e))
		}
		return printTable(in.out, rows)
	})
}

func followEvents(ctx context.Context, in *inspector, events []actor.Event) (err error) {
	poll := time.NewTicker(500 * time.Millisecond)
	defer poll.Stop()
	var last actor.Event
	for {
		printed := slices.IndexFunc(events, func(e actor.Event) bool {
			return e.Time.Equal(last.Time) && e.Kind == last.Kind && e.Boot == last.Boot
		})
		for _, last = range events[printed+1:] {
			if row := eventRow(last); in.json {
				err = json.NewEncoder(in.out).Encode(last)
			} else {
				_, err = fmt.Fprintln(in.out, strings.TrimSpace(fmt.Sprintf("%s  %-16s  %s  %s", row[0], printable(row[1]), printable(row[2]), printable(row[3]))))
			}
			if err != nil {
				return err
			}
		}
		<-poll.C
		status, err := in.status(ctx)
		if err != nil {
			return err
		}
		events = status.Events
	}
}

func eventRow(e actor.Event) []string {
	return []string{e.Time.Local().Format("2006-01-02T15:04:05.000Z07:00"), string(e.Kind), e.Node, evidence(e)}
}

func evidence(e actor.Event) string {
	if e.Kind == actor.NodeJoined || e.Kind == actor.NodeLeft {
		return ""
	}
	cause := string(e.Cause)
	if cause == "" {
		cause = "it had given up on this node"
	}
	if e.LastPong.IsZero() {
		return fmt.Sprintf("%s: %d missed, no pong ever came", cause, e.Missed)
	}
	return fmt.Sprintf("%s: %d missed, silent for %.1fs, last round trip %s", cause, e.Missed, e.Time.Sub(e.LastPong).Seconds(), roundTrip(e.RTT))
}
