// Package supervision decides when children restart. It does no I/O: what
// happened to a child goes in, and the actions to take come out.
//
// Programs use [Restart] and [Policy] as options of actor.Spawn. [Supervisor] is
// the state machine behind them.
package supervision
