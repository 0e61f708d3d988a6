package actor_test

import (
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/supervision"
)

// employer spawns one named child at each start, on b and then on c.
func employer(t *testing.T, c *actortest.Cluster) actor.Ref[*puppet] {
	node := "b"
	return must(actor.Spawn(c.Node("a"), func() *puppet {
		return &puppet{init: func(c *actor.Context) error {
			where := actor.OnNode(node)
			node = "c"
			return errOf(actor.SpawnOn(bg, c, where, puppetKind, puppetParams{}, actor.Named("w")))
		}}
	}, actor.Restart(supervision.Permanent)))(t)
}

// c may give up on b later than a does, and until then sees the name as taken.
func TestRestartedParentTakesItsNamesBack(t *testing.T) {
	for offset := time.Duration(0); offset < time.Second; offset += 200 * time.Millisecond {
		actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
			parent := employer(t, c)
			time.Sleep(2*time.Second + offset)
			c.Freeze("b")
			ok(t, parent.Tell(crash{}))
			time.Sleep(10 * time.Second)
			equal(t, find(t, c.Node("a"), "w").Node(), "c")
			equal(t, c.Node("a").Stats().Restarts, 1)

			// That gives it no right to the names of its present children, or of others.
			spawn(t, c.Node("a"), "stranger", nil, actor.Named("theirs"))
			inside(t, parent, func(c *actor.Context) {
				for _, name := range []string{"w", "theirs"} {
					is(t, errOf(actor.Spawn(c, func() *puppet { return &puppet{} }, actor.Named(name))), actor.ErrNameTaken)
				}
			})
		})
	}
}

func TestStuckOrphanGivesUpItsName(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		parent := employer(t, c)
		defer hold(t, find(t, c.Node("b"), "w"))()
		c.Partition("b")
		ok(t, parent.Tell(crash{}))
		time.Sleep(10 * time.Second)
		is(t, errOf(actor.Find[*puppet](c.Node("b"), "w")), actor.ErrNotFound)
		c.Heal()
		c.Settle()
		equal(t, find(t, c.Node("b"), "w").Node(), "c")
	})
}

func TestGenerationRisesAcrossNodesWhoseCountersDiffer(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		for range 100 { // takes a's counter ahead of the clock
			spawn(t, c.Node("a"), "p", nil)
		}
		ref := must(actor.SpawnOn(bg, c.Node("a"), actor.OnNode("b"), puppetKind, puppetParams{}, actor.Restart(supervision.Permanent)))(t)
		first := must(actor.Ask(bg, ref, identify{}))(t).Generation
		ok(t, ref.Tell(crash{}))
		equal(t, must(actor.Ask(bg, ref, identify{}))(t).Generation > first, true)
	})
}

type misspelt struct{}

func (misspelt) Init(*actor.Context) {}

func TestHookThatWouldNeverRunIsRefused(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		contains(t, errOf(actor.Spawn(sys, func() misspelt { return misspelt{} })), "Init", "actor.Initializer")
		contains(t, errOf(actor.Spawn(sys, func() napper { return napper{} })), "OnIdle", "return a pointer")
		contains(t, errOf(actor.Spawn(sys, func() *napper { return &napper{} }, actor.Named(""))), "name")
	})
}
