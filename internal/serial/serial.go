// Package serial runs tasks one at a time, in order, on a goroutine that exists
// only while there are tasks.
package serial

import "sync"

// Queue is a line of tasks. Its callers bound how many they post.
type Queue struct {
	// Workers, which the owner waits on, counts the running goroutine.
	Workers *sync.WaitGroup

	mu    sync.Mutex
	tasks []func()
	busy  bool
}

// Post runs task after all earlier ones. It never blocks.
func (q *Queue) Post(task func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.tasks = append(q.tasks, task)
	if !q.busy {
		q.busy = true
		q.Workers.Go(q.drain)
	}
}

// TryEnter takes the turn for the caller's own goroutine, if the queue is idle.
// The caller then calls Exit.
func (q *Queue) TryEnter() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	idle := !q.busy
	q.busy = true
	return idle
}

// Exit gives up the turn.
func (q *Queue) Exit() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.busy = len(q.tasks) > 0; q.busy {
		q.Workers.Go(q.drain)
	}
}

func (q *Queue) drain() {
	for {
		q.mu.Lock()
		tasks := q.tasks
		q.tasks, q.busy = nil, len(tasks) > 0
		q.mu.Unlock()
		if len(tasks) == 0 {
			return
		}
		for _, task := range tasks {
			task()
		}
	}
}
