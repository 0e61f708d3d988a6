// Package association turns a driver's breakable connections into associations.
//
// An association is one unbroken conversation between two node boots. Each side
// dials two connections to the other. The control lane carries the handshake,
// pings, pongs and acknowledgements, and never waits behind data. The data lane is
// a stream of records, cut into numbered frames that are kept until acknowledged,
// so that records arrive once and in order whatever happens to the connections.
//
// Successive associations between two boots are told apart by an epoch. Ending one
// raises the epoch, which is how the other side learns of it, and a new one forms
// as soon as each side hears the other.
//
// session and outbox are the pure state machines; Hub, peer and Association do
// the I/O.
package association
