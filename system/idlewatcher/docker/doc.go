// Package docker lets the idle watcher control Docker containers, and reads
// their settings from the labels that GoDoxy uses.
//
// [Engine.Container] and [Engine.Watch] front one container. [Engine.Front]
// fronts every container that has a proxy.idle_timeout label.
package docker
