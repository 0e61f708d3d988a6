package actor

// The records of an association's data lane, with their fields. A payload is
// MessagePack, and runs to the end of its record.
const (
	recType      byte = 1 + iota // ID, name: later records use the ID
	recCast                      // actor, type, payload
	recTimedCast                 // actor, type, time left, trace, payload
	recCall                      // actor, type, time left, trace, request, solo, payload
	recReply                     // request, error, payload
	recSignal                    // kind, from, to, number, reason
	recSpawn                     // request, blueprint
	recClaim                     // name, type, actor, place, rank, time
	recRelease                   // name
	recJoin                      // actor, group, type
	recLeave                     // likewise
	recSynced                    // all names and groups so far have been sent
	recPause                     // actor, whether its mailbox is full
	recPeers                     // request
	recCancel                    // request of a spawn, signal for its actor
)

// recordOverhead is room for everything in a record but its payload.
const recordOverhead = 32 << 10
