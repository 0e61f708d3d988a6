// Bench measures Vigil beside Proto.Actor, Erlang/OTP and bare sockets, and prints
// one Markdown table with the ratios and whether each target is met.
//
//	go run .                                      # everything, four rounds
//	go run . -cases '^remote-ask$' -rounds 9      # one case
//	go run . -runtimes vigil -profiles /tmp/prof  # CPU profiles of Vigil
//	go run . -rounds 1 -scale 0.02                # only see that it works
//
// Each run of a case starts fresh processes, which talk over loopback only. A Go
// process is this program again, with its job in the environment; an Erlang one runs
// bench.erl. They report in lines on standard output:
//
//	ready ADDRESS   a server listens
//	armed N         the client waits for server N to be killed or frozen
//	noticed NANOS   the wall-clock time at which the client had its answer
//	metric NAME X   a figure
//	done            the client has finished
//
// The exit status is 1 if a run failed. A missed target is only reported.
package main
