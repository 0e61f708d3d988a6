// Package process lets the idle watcher run a local command as its container.
//
// The command gets a process group of its own. Signals go to the whole group,
// and the group ends with its watcher, or with this program however that ends.
package process
