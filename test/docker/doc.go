// Package docker tests the host proxy, the idle watcher and the Compose file on a real
// Docker engine. It has only tests. They build their images from scratch, pull nothing,
// and touch only the containers and networks that they make.
package docker
