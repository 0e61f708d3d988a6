package main

import (
	"context"
	"encoding/json"
	"os"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

func nodeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "node", Short: "Run a cluster node", Args: cobra.NoArgs}
	flags := settings.Register(cmd, settings.Logging|settings.Joining|settings.Serving)
	cmd.RunE = func(*cobra.Command, []string) error {
		s, err := flags.Load()
		if err != nil {
			return err
		}
		stop := catchInterrupts()
		defer stop.release()
		cfg := s.Actor()
		cfg.Logger = newLogger(s.Log)
		sys, err := actor.Start(stop.first, cfg)
		if err != nil {
			if stop.first.Err() != nil {
				return nil
			}
			return s.Explain(err)
		}
		events := sys.SubscribeEvents()
		go func() {
			for e := range events.C {
				if err := json.NewEncoder(os.Stdout).Encode(e); err != nil {
					cfg.Logger.Warn("cannot print events", zap.Error(err))
					return
				}
			}
		}()
		<-stop.first.Done()
		ctx, cancel := context.WithTimeout(stop.second, 10*time.Second)
		defer cancel()
		return sys.Shutdown(ctx)
	}
	return cmd
}
