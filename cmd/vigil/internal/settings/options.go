package settings

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/spf13/cobra"
)

// Group is a set of options that a command takes together.
type Group int

// The groups of options.
const (
	Logging Group = 1 << iota
	Joining       // what any member of a cluster needs
	Serving       // what only a lasting node needs
	Admin
	Proxying
	Idling
	All = Logging | Joining | Serving | Admin | Proxying | Idling
)

// option is one setting that has a flag and a variable beside its key.
type option struct {
	group            Group
	flag, key, usage string
}

var options = []option{
	{Serving, "name", "node.name", "the node's `NAME`, unique in the cluster (default: host name and a random suffix)"},
	{Serving, "bind", "node.bind", "gossip `ADDR`; port 0 picks a free one"},
	{Joining, "join", "node.join", "gossip `ADDR` of a seed; a DNS name may stand for many (repeatable)"},
	{Serving, "join-later", "node.join_later", "start even if no seed's name resolves yet"},
	{Joining, "transport", "node.transport", "`DRIVER` for messages and pings, the same on all nodes: zmq or tcp"},
	{Serving, "transport-port", "node.transport_port", "transport `PORT` (default: the gossip port plus one)"},
	{Serving, "advertise", "node.advertise", "gossip `ADDR` to tell peers, if they cannot use the bound one"},
	{Serving, "advertise-transport", "node.advertise_transport", "transport `ADDR` to tell peers"},
	{Joining, "cluster", "node.cluster", "the cluster's `NAME`; nodes talk only if theirs are equal"},
	{Serving, "role", "node.roles", "a `LABEL` for placing actors (repeatable)"},
	{Serving, "min-nodes", "node.min_nodes", "/readyz needs `N` nodes up, this one included"},
	{Admin, "http", "node.http", "serve the status page, health checks and metrics on `ADDR`"},
	{Joining, "insecure", "node.insecure", "allow binding beyond loopback without a secret"},
	{Joining, "secret-file", "node.secret_file", "`FILE` with the cluster secret; or set VIGIL_SECRET"},
	{Joining, "accept-secret-file", "node.accept_secret_files", "`FILE` with a secret to accept too, during a rotation (repeatable)"},

	{Joining, "heartbeat-interval", "heartbeat.interval", "`TIME` between pings to each peer"},
	{Joining, "heartbeat-timeout", "heartbeat.timeout", "`TIME` that a ping may wait; a shorter pause never fails a node"},
	{Joining, "heartbeat-max-missed", "heartbeat.max_missed", "fail a peer after `N` intervals without a pong"},
	{Joining, "heartbeat-no-stagger", "heartbeat.no_stagger", "ping all peers at once"},
	{Joining, "heartbeat-disabled", "heartbeat.disabled", "send no pings, and rely on gossip"},

	{Logging, "log-level", "log.level", "`LEVEL`: debug (shows pings and pongs), info, warn or error"},
	{Logging, "log-format", "log.format", "`FORMAT` of the log: text or json"},
}

// variables returns the option's variables; the first that is set holds.
func (o option) variables() []string {
	name := strings.ToUpper(strings.ReplaceAll(o.flag, "-", "_"))
	if o.group == Proxying {
		return []string{"VIGIL_PROXY_" + name, "PROXY_" + name}
	}
	if o.group == Idling {
		return []string{"VIGIL_IDLE_" + name}
	}
	return []string{"VIGIL_" + name}
}

func (s *Settings) field(key string) reflect.Value {
	v := reflect.ValueOf(s).Elem()
	for part := range strings.SplitSeq(key, ".") {
		v = v.FieldByIndex(keysOf(v.Type())[part])
	}
	return v
}

// flagValue keeps a flag's texts until the file and the variables have been read.
type flagValue struct {
	kind  reflect.Type
	shown string
	texts []string
}

func (f *flagValue) String() string { return f.shown }

func (f *flagValue) Type() string {
	if f.kind.Kind() == reflect.Slice {
		return "stringArray" // Completion then offers the flag again.
	}
	return f.kind.Kind().String()
}

func (f *flagValue) Set(text string) error {
	f.texts = append(f.texts, text)
	return nil
}

// Flags are one command's flags.
type Flags struct {
	groups Group
	file   string
	given  map[string]*flagValue
}

// Register gives a command --config and the flags of some groups.
func Register(cmd *cobra.Command, groups Group) *Flags {
	f := &Flags{groups: groups, given: map[string]*flagValue{}}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&f.file, "config", "", "read settings from a YAML `FILE`")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml")
	initial := defaults()
	for _, o := range options {
		if o.group&groups == 0 {
			continue
		}
		field := initial.field(o.key)
		value := &flagValue{kind: field.Type()}
		if !field.IsZero() {
			value.shown = fmt.Sprint(field.Interface())
		}
		f.given[o.flag] = value
		flag := cmd.Flags().VarPF(value, o.flag, "", o.usage)
		if field.Kind() == reflect.Bool {
			flag.NoOptDefVal = "true"
		}
		if c, ok := field.Interface().(chooser); ok {
			_ = cmd.RegisterFlagCompletionFunc(o.flag, cobra.FixedCompletions(c.choices(), cobra.ShellCompDirectiveNoFileComp))
		}
	}
	return f
}
