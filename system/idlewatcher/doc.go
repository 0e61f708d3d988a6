// Package idlewatcher puts idle containers to sleep and wakes them on the next
// request.
//
// A [Manager] runs one supervised actor for each [Container]. The actor moves
// between four states:
//
//	napping ── request, or a start from outside ──▶ starting ── healthy ──▶ ready
//	   ▲                                             │    ▲                  │ │
//	   │                                      failure▼    │next request      │ │
//	   ├───────────────── idle ───────────────────── error ◀── failure ──────┘ │
//	   └───────────────── idle, or a stop from outside ────────────────────────┘
//
// Its [Watcher] is the way in: an http.Handler, a TCP or UDP forwarder, or a
// blocking [Watcher.Wake]. Traffic to a ready container does not pass through
// the actor; it is only counted. [Lookup] reaches another node's watchers.
//
// A [Provider] does the starting and stopping. The subpackages docker, proxmox
// and process hold one each.
package idlewatcher
