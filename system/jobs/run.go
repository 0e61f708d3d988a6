package jobs

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"go.uber.org/zap"
)

const (
	retryPause    = 250 * time.Millisecond
	maxErrorBytes = 8 << 10
)

// run is an attempt on this node.
type run struct {
	q    *Queue
	id   attemptID
	kind *spec
	// asked is from before the claim, so the lease counted from it never outlasts
	// the row's. deadline is from after it, so a job gets all of its time.
	asked, deadline time.Time
	ctx             context.Context
	cancel          context.CancelCauseFunc
}

// execute calls the job's function and records the outcome, unless life ends.
func (q *Queue) execute(life context.Context, r *run) {
	ctx, cancel := context.WithDeadline(r.ctx, r.deadline)
	defer cancel()
	var result string
	args, err := q.fetchArgs(ctx, r.id.job)
	if err == nil {
		began := time.Now()
		result, err = call(ctx, r.kind, args)
		q.metrics.duration.WithLabelValues(r.kind.name).Observe(time.Since(began).Seconds())
	}
	q.record(life, r, outcomeOf(result, err, context.Cause(ctx)))
}

func (q *Queue) fetchArgs(ctx context.Context, id ID) (string, error) {
	for ctx.Err() == nil {
		try, cancel := context.WithTimeout(ctx, queryTimeout)
		args, err := q.store.args(try, id)
		cancel()
		if err == nil || errors.Is(err, ErrNotFound) {
			return args, err
		}
		q.trouble("read arguments", err)
		pause(ctx, jitter(retryPause))
	}
	return "", ctx.Err()
}

// call has a goroutine of its own to survive runtime.Goexit.
func call(ctx context.Context, kind *spec, args string) (result string, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if p := recover(); p != nil {
				err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
			}
		}()
		err = errors.New("the job called runtime.Goexit")
		result, err = kind.run(ctx, args)
		if err != nil {
			// An error's methods are user code too, so they are called here.
			permanent := errors.As(err, new(permanentError))
			if err = errors.New(err.Error()); permanent {
				err = Permanent(err)
			}
		}
	}()
	<-done
	return result, err
}

// outcomeOf reads a function's return in the light of why its context ended, if
// it did. A result is always offered: the database decides whether it is in time.
func outcomeOf(result string, err, cause error) outcome {
	switch {
	case err == nil:
		return outcome{state: Succeeded, text: result}
	case errors.Is(cause, ErrStopping):
		return outcome{state: Released}
	case cause != nil:
		return outcome{state: Abandoned, text: storable(cause.Error())}
	}
	return outcome{state: Failed, text: storable(err.Error()), permanent: errors.As(err, new(permanentError))}
}

// storable cuts text to size and replaces what PostgreSQL would refuse.
func storable(text string) string {
	text = strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
	return strings.ToValidUTF8(text[:min(len(text), maxErrorBytes)], "")
}

// record writes an outcome, and keeps trying for as long as the attempt may
// still be running.
func (q *Queue) record(life context.Context, r *run, o outcome) {
	for {
		err := q.tryRecord(life, r, o)
		if err == nil {
			return
		}
		q.trouble("record an outcome", err)
		cause := context.Cause(r.ctx)
		if cause != nil && !errors.Is(cause, ErrStopping) || time.Now().After(r.deadline) || !pause(life, jitter(retryPause)) {
			return
		}
	}
}

func (q *Queue) tryRecord(life context.Context, r *run, o outcome) error {
	ctx, cancel := context.WithTimeout(life, queryTimeout)
	defer cancel()
	ended, err := q.store.finish(ctx, r.id, o)
	q.report(ended)
	if err != nil || len(ended) > 0 || o.state != Succeeded {
		return err
	}
	// An earlier try may have got through and lost only its reply.
	if state, _ := q.store.attemptState(ctx, r.id); state != Succeeded {
		q.metrics.refused.Inc()
		q.log.Warn("job result refused: the attempt is over",
			zap.Int64("job", int64(r.id.job)), zap.Int("attempt", r.id.number), zap.String("kind", r.kind.name))
	}
	return nil
}
