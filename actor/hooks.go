package actor

// Initializer is an actor with set-up to do. Spawn waits for Init and returns its
// error. Init runs again after each restart.
type Initializer interface {
	Init(*Context) error
}

// Continuer is an actor with slow set-up that its spawner should not wait for.
// Continue runs after Init, before any message.
type Continuer interface {
	Continue(*Context) error
}

// Terminator is an actor with something to release. Terminate runs when the actor
// ends, also before a restart, once its children have stopped. The reason is nil for
// a normal exit. It does not run if Init failed.
type Terminator interface {
	Terminate(c *Context, reason error)
}

// Down says that a watched actor has ended for good, or that its node is lost.
type Down struct {
	Actor PID
	// Reason is nil for a normal exit, ErrDead if the actor was gone before the watch,
	// and a *NodeError for a lost node.
	Reason error
}

// DownHandler is an actor that can Watch others.
type DownHandler interface {
	OnDown(*Context, Down) error
}

// Exit is an exit signal: from a linked actor that ended, or from Context.SendExit.
type Exit struct {
	Actor  PID
	Reason error // as in Down
}

// ExitHandler is an actor that traps exits: it gets them in order with its mail.
// Any other actor ignores a normal exit, and crashes on the rest with ErrLinked.
type ExitHandler interface {
	OnExit(*Context, Exit) error
}

// ChildEventKind says what happened to a child.
type ChildEventKind string

const (
	// ChildDown: it ended or its node was lost, and it is due to start again.
	ChildDown ChildEventKind = "child_down"
	// ChildRestarted: it runs again. If it moved, it has a new PID.
	ChildRestarted ChildEventKind = "child_restarted"
	// ChildGone: it has ended for good.
	ChildGone ChildEventKind = "child_gone"
)

// ChildEvent tells a parent of a change in one of its children.
type ChildEvent struct {
	Kind ChildEventKind
	Child
	Reason error // of ChildDown and ChildGone
}

// ChildHandler is a parent that wants to hear of its children. They are supervised
// whether or not it does.
type ChildHandler interface {
	OnChild(*Context, ChildEvent) error
}

// IdleHandler is an actor that acts on its idle timeout, which then starts again.
// Any other actor stops for good.
type IdleHandler interface {
	OnIdle(*Context) error
}

// NameLost says that another actor won the name, as when both sides of a partition
// took it.
type NameLost struct {
	Name   string
	Winner PID
}

// NameLostHandler is an actor that can live on without its name. Any other actor
// stops for good, with ErrNameTaken.
type NameLostHandler interface {
	OnNameLost(*Context, NameLost) error
}
