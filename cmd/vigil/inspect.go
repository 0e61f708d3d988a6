package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vigil/vigil/admin"
	"github.com/vigil/vigil/cmd/vigil/internal/settings"
)

// inspector reads a node's admin address, for members, events and actors.
type inspector struct {
	base    *url.URL
	out     io.Writer
	json    bool
	timeout time.Duration
}

const maxAnswer = 64 << 20

// inspecting completes a command that reads an admin address.
func inspecting(cmd *cobra.Command, run func(context.Context, *inspector) error) *cobra.Command {
	var in inspector
	cmd.Use += " [ADDR]"
	cmd.Long += `

ADDR is what the node has as --http, or the URL at which a service mounts the admin
handler. It can also come from --http, VIGIL_HTTP or the node's file.`
	cmd.Args, cmd.ValidArgsFunction = cobra.MaximumNArgs(1), cobra.NoFileCompletions
	cmd.Flags().BoolVar(&in.json, "json", false, "print JSON")
	cmd.Flags().DurationVar(&in.timeout, "timeout", 5*time.Second, "`TIME` to wait for an answer")
	flags := settings.Register(cmd, settings.Admin)
	cmd.Flags().Lookup("http").Usage = "the node's admin `ADDR`"
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := argumentAs(cmd, args, "http"); err != nil {
			return err
		}
		s, err := flags.Load()
		if err != nil {
			return err
		}
		if s.Node.HTTP == "" {
			return fmt.Errorf("say which node to ask: give the address that it has as --http, as in '%s 127.0.0.1:8946'", cmd.CommandPath())
		}
		if in.base, err = adminURL(s.Node.HTTP); err != nil {
			return err
		}
		in.out = cmd.OutOrStdout()
		return run(cmd.Context(), &in)
	}
	return cmd
}

func adminURL(address string) (*url.URL, error) {
	text := address
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an admin address: write HOST:PORT, or an http or https URL", address)
	}
	// A node that listens on every interface is asked on this host.
	if host := u.Hostname(); host == "" || net.ParseIP(host).IsUnspecified() {
		u.Host = net.JoinHostPort("127.0.0.1", u.Port())
	}
	return u, nil
}

func fetch[T any](ctx context.Context, in *inspector, route string, query url.Values) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, in.timeout)
	defer cancel()
	u := in.base.JoinPath(route)
	u.RawQuery = query.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return answer, err
	}
	response, err := http.DefaultClient.Do(request)
	if errors.Is(err, context.DeadlineExceeded) {
		return answer, fmt.Errorf("%s gave no answer in %v: the node may be frozen or cut off, so ask another", u.Host, in.timeout)
	} else if err != nil {
		return answer, fmt.Errorf("is a node running with --http %s? %w", u.Host, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 200))
		return answer, fmt.Errorf("%s answered %d: %s", u.Redacted(), response.StatusCode, printable(strings.TrimSpace(string(reason))))
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&answer); err != nil {
		return answer, in.foreign(err)
	}
	return answer, nil
}

func (in *inspector) foreign(cause error) error {
	return fmt.Errorf("%s does not answer as a Vigil admin address does: %w", in.base.Redacted(), cause)
}

func (in *inspector) status(ctx context.Context) (admin.Status, error) {
	status, err := fetch[admin.Status](ctx, in, "status", nil)
	if err == nil && status.Node.Name == "" {
		err = in.foreign(errors.New("it names no node"))
	}
	return status, err
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
