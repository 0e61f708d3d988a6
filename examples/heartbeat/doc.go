// Command heartbeat is the demo that `make demo` runs. It starts three nodes as OS
// processes on ZeroMQ, then freezes one, resumes it, kills it and has another leave,
// and prints what the rest notice and when. It fails if a step does not happen.
//
//	go run ./examples/heartbeat
//	go run ./examples/heartbeat -interval 100ms -timeout 200ms
//
// The actors are in actors.go, a node is in node.go, and the script is in story.go.
package main
