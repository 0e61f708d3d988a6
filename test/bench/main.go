package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"syscall"
	"time"
)

type options struct {
	cases, runtimes *regexp.Regexp
	rounds          int
	scale           float64
	profiles        string
	peerFreeze      bool
	list            bool
}

func main() {
	var err error
	if encoded := os.Getenv(jobVariable); encoded != "" {
		err = work(encoded)
	} else {
		err = conduct(parseFlags())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseFlags() options {
	o := options{cases: regexp.MustCompile(""), runtimes: regexp.MustCompile("")}
	pattern := func(into **regexp.Regexp) func(string) error {
		return func(s string) (err error) {
			*into, err = regexp.Compile(s)
			return err
		}
	}
	flag.Func("cases", "run only the cases that match this `regexp` (see -list)", pattern(&o.cases))
	flag.Func("runtimes", "run only the runtimes that match this `regexp` (see -list)", pattern(&o.runtimes))
	flag.IntVar(&o.rounds, "rounds", 4, "how often to run each case")
	flag.Float64Var(&o.scale, "scale", 1, "multiply every count and measuring time by this")
	flag.StringVar(&o.profiles, "profiles", "", "write CPU profiles of the Vigil processes to this `directory`")
	flag.BoolVar(&o.peerFreeze, "peer-freeze", false, "also freeze Proto.Actor and Erlang, which adds 3 minutes a round")
	flag.BoolVar(&o.list, "list", false, "print the chosen cases with their runtimes, and run nothing")
	flag.Parse()
	return o
}

func (o options) check() error {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: choose cases with -cases", flag.Arg(0))
	case o.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case !(o.scale > 0 && o.scale <= 10):
		return errors.New("-scale must be above 0 and at most 10")
	}
	return nil
}

// choose returns the cases to run, each with the runtimes to run it on.
func (o options) choose(absent []string) (chosen []benchCase) {
	for _, c := range cases {
		c.runtimes = slices.DeleteFunc(slices.Clone(c.runtimes), func(name string) bool {
			slow := c.fault == syscall.SIGSTOP && !isVigil(name) && !o.peerFreeze
			return slow || !o.runtimes.MatchString(name) || slices.Contains(absent, name)
		})
		if o.cases.MatchString(c.name) && len(c.runtimes) > 0 {
			chosen = append(chosen, c)
		}
	}
	return chosen
}

// absentRuntimes says what cannot run here, with a notice.
func absentRuntimes() (absent []string) {
	if !haveErlang() {
		fmt.Fprintln(os.Stderr, "Skipping Erlang: erl and erlc are not on the PATH (Debian: erlang-base).")
		absent = append(absent, erlang)
	}
	if _, ok := goRuntimes[vigilZMQ]; !ok {
		fmt.Fprintln(os.Stderr, "Skipping ZeroMQ: this build has no cgo.")
		absent = append(absent, vigilZMQ, bareZMQ)
	}
	return absent
}

func conduct(o options) error {
	if err := o.check(); err != nil {
		return err
	}
	chosen := o.choose(absentRuntimes())
	if len(chosen) == 0 {
		return errors.New("no case matches -cases and -runtimes: -list alone shows them all")
	}
	if o.list {
		for _, c := range chosen {
			fmt.Printf("%-22s %v\n", c.name, c.runtimes)
		}
		return nil
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	r := runner{options: o}
	if o.profiles != "" {
		if err := os.MkdirAll(o.profiles, 0o755); err != nil {
			return fmt.Errorf("making the directory for -profiles: %w", err)
		}
	}
	versions := runtime.Version() + ", Proto.Actor " + protoVersion()
	if slices.ContainsFunc(chosen, func(c benchCase) bool { return slices.Contains(c.runtimes, erlang) }) {
		dir, err := os.MkdirTemp("", "vigil-bench-")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		release, err := compileErlang(ctx, dir)
		if err != nil {
			return err
		}
		r.beamDir = dir
		versions += ", Erlang/OTP " + release
	}

	start := time.Now()
	res, err := r.runRounds(ctx, chosen)
	fmt.Print(res.table(rows))
	fmt.Printf("\nMedian (lowest to highest) of %d rounds at scale %g, in %s. %s/%s, %d cores, %s.\n",
		o.rounds, o.scale, time.Since(start).Round(time.Second), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), versions)
	if o.scale != 1 {
		fmt.Println("The counts in the table's titles, and its targets, are those of scale 1.")
	}
	return err
}
