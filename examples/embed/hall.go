package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/vigil/vigil/actor"
)

const seats = 100

// An error from a call goes to its caller, and the actor carries on.
var (
	ErrNoSeat = fmt.Errorf("no such seat: use a number from 1 to %d", seats)
	ErrHeld   = errors.New("the seat is held")
)

// Hall is the actor.
type Hall struct {
	hold time.Duration
	held [seats + 1]bool
}

func (*Hall) Terminate(*actor.Context, error) { fmt.Println("The hall is closed.") }

// Hold takes a seat, and replies with the time at which it will be free again.
type Hold struct{ Seat int }

func (m Hold) Handle(c *actor.Context, h *Hall) (time.Time, error) {
	if m.Seat < 1 || m.Seat > seats {
		return time.Time{}, ErrNoSeat
	}
	if h.held[m.Seat] {
		return time.Time{}, ErrHeld
	}
	h.held[m.Seat] = true
	actor.After(c, h.hold, release(m))
	return time.Now().Add(h.hold), nil
}

type release struct{ Seat int }

func (m release) Handle(_ *actor.Context, h *Hall) error {
	h.held[m.Seat] = false
	return nil
}

// ListHeld replies with the seats that are held, in order.
type ListHeld struct{}

func (ListHeld) Handle(_ *actor.Context, h *Hall) ([]int, error) {
	list := []int{}
	for seat, held := range h.held {
		if held {
			list = append(list, seat)
		}
	}
	return list, nil
}
