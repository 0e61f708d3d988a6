// Package proxmox lets the idle watcher control a Proxmox VE LXC container.
//
// It is tested against a local server that follows the published API. It has
// not met a real Proxmox host.
package proxmox
