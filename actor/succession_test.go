package actor_test

import (
	"context"
	"sync/atomic"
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

func TestRestartedActorTakesNoCousinsName(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		root := spawn(t, sys, "root", nil)
		child(t, root, "uncle", nil, actor.Named("x"))
		first, second := child(t, root, "first", nil), child(t, root, "second", nil)
		child(t, first, "cousin", nil, actor.Named("y"))
		ok(t, second.Tell(crash{}))
		inside(t, second, func(c *actor.Context) {
			for _, name := range []string{"x", "y"} {
				is(t, errOf(actor.Spawn(c, func() *puppet { return &puppet{} }, actor.Named(name))), actor.ErrNameTaken)
			}
		})
	})
}

// nextInit is the Init of the next actor of moodyKind. Each is used once.
var (
	nextInit  atomic.Pointer[func(*actor.Context) error]
	moodyKind = actor.RegisterKind("moody", func(struct{}) *puppet {
		if init := nextInit.Swap(nil); init != nil {
			return &puppet{init: *init}
		}
		return &puppet{}
	})
)

func setNextInit(init func(*actor.Context) error) { nextInit.Store(&init) }

func untilCancelled(c *actor.Context) error { <-c.Context().Done(); return nil }

// moveWith makes a child move from b to c, where it has the given Init.
func moveWith(t *testing.T, c *actortest.Cluster, init func(*actor.Context) error) (parent actor.Ref[*puppet]) {
	withRole(c, "b")
	withRole(c, "c")
	parent = spawn(t, c.Node("a"), "parent", nil)
	inside(t, parent, func(c *actor.Context) {
		must(actor.SpawnOn(bg, c, actor.OnRole("worker"), moodyKind, struct{}{}, actor.Named("w")))(t)
	})
	setNextInit(init)
	c.Kill("b")
	time.Sleep(time.Second)
	return parent
}

func TestInitErrorIsNoRefusalWhateverItWraps(t *testing.T) {
	actortest.Run(t, []string{"a"}, func(t *testing.T, c *actortest.Cluster) {
		moveWith(t, c, func(*actor.Context) error { return &actor.NodeError{Node: "b", Event: actor.NodeLeft} })
		equal(t, find(t, c.Node("a"), "w").Node(), "c")
	})
}

func TestMovingChildsInitIsCancelled(t *testing.T) {
	for _, end := range []func(*actortest.Cluster, actor.Ref[*puppet]){
		func(_ *actortest.Cluster, parent actor.Ref[*puppet]) { parent.Kill() },
		func(c *actortest.Cluster, _ actor.Ref[*puppet]) { c.Partition("a") },
	} {
		actortest.Run(t, []string{"a"}, func(t *testing.T, c *actortest.Cluster) {
			parent := moveWith(t, c, untilCancelled)
			equal(t, c.Node("c").Stats().Actors, 1)
			end(c, parent)
			time.Sleep(6 * time.Second)
			equal(t, c.Node("c").Stats().Actors, 0)
		})
	}
}

func TestSpawnThatTimedOutFreesItsNameAndFiresNoLink(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, _ *journal) {
		caller := spawn(t, from, "caller", nil)
		setNextInit(untilCancelled)
		inside(t, caller, func(c *actor.Context) {
			try := func() error {
				return errOf(actor.SpawnOn(bg, from, actor.OnNode(home.Name()), moodyKind, struct{}{}, actor.Named("w"), actor.LinkTo(c)))
			}
			is(t, try(), context.DeadlineExceeded)
			ok(t, try())
		})
		time.Sleep(time.Second)
		must(actor.Ask(bg, caller, add{}))(t)
		equal(t, home.Stats().Spawned-uint64(home.Stats().Actors), 1)
	})
}
