package spool

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"

	"github.com/fsnotify/fsnotify"
)

// Events announces new requests. Some mounts announce none, and any may drop
// some, so it only ever speeds up a periodic scan.
type Events struct {
	// C has a value when a request has appeared since it was last read.
	C       <-chan struct{}
	watcher *fsnotify.Watcher
	done    chan struct{}
}

// Watch starts listening for new requests.
func (d *Dir) Watch() (*Events, error) {
	if runtime.GOOS != "linux" {
		// With kqueue, fsnotify opens every file in the directory, through links.
		return nil, errors.ErrUnsupported
	}
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("watch %s: %w", d.path, err)
	}
	if err := watcher.Add(d.path); err != nil {
		watcher.Close()
		return nil, fmt.Errorf("watch %s: %w", d.path, err)
	}
	arrived := make(chan struct{}, 1)
	e := &Events{C: arrived, watcher: watcher, done: make(chan struct{})}
	go func() {
		defer close(e.done)
		for {
			select {
			case event, ok := <-watcher.Events:
				if !ok {
					return
				}
				if !event.Has(fsnotify.Create) || filepath.Ext(event.Name) != extRequest {
					continue
				}
			case _, ok := <-watcher.Errors: // an overflow may have hidden a request
				if !ok {
					return
				}
			}
			select {
			case arrived <- struct{}{}:
			default:
			}
		}
	}()
	return e, nil
}

// Close stops listening.
func (e *Events) Close() {
	e.watcher.Close()
	<-e.done
}
