package admin

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vigil/vigil/actor"
)

// hearing is one row of the matrix: what a node says of the others.
type hearing struct {
	Node  string           `json:"node"`
	Error string           `json:"error,omitempty"`
	Hears map[string]heard `json:"hears,omitempty"`
}

type heard struct {
	State  actor.PeerState `json:"state"`
	RTT    time.Duration   `json:"rtt_ns,omitempty"`
	Missed int             `json:"missed,omitempty"`
}

// surveyWait is how long a frozen node can hold up the matrix.
const surveyWait = 2 * time.Second

// survey asks every node at once for its peers. This node's row is the first.
func survey(sys *actor.ActorSystem) []hearing {
	ctx, cancel := context.WithTimeout(context.Background(), surveyWait)
	defer cancel()
	peers := newestBoots(sys.Peers())
	delete(peers, sys.Name())
	names := append([]string{sys.Name()}, slices.Sorted(maps.Keys(peers))...)
	rows := make([]hearing, len(names))
	var asking sync.WaitGroup
	for i, name := range names {
		asking.Go(func() { rows[i] = ask(ctx, sys, name) })
	}
	asking.Wait()
	return rows
}

func ask(ctx context.Context, sys *actor.ActorSystem, name string) hearing {
	peers, err := sys.PeersOf(ctx, name)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return hearing{Node: name, Error: "no answer in " + surveyWait.String()}
	case errors.Is(err, actor.ErrNodeLost):
		return hearing{Node: name, Error: "not connected"}
	case err != nil:
		return hearing{Node: name, Error: err.Error()}
	}
	row := hearing{Node: name, Hears: map[string]heard{}}
	for _, p := range newestBoots(peers) {
		row.Hears[p.Name] = heard{p.State, p.Heartbeat.RTT, p.Heartbeat.Missed}
	}
	return row
}
