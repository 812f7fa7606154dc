package agent

import (
	"net/netip"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
)

const (
	// maxWorkers is high because a worker may be waiting for a disk or for another server.
	maxWorkers     = 4096
	maxIdleWorkers = 256
	// answerSize holds most answers. Each worker reuses one such buffer, since garbage is costly to collect beside a
	// large store.
	answerSize = 2048
)

// job is a request on its way to a backend.
type job struct {
	request   backend.Request
	source    *endpoint
	orderKeys [2]orderKey // the second is for a request with both address families
	waitsFor  int         // how many of its keys other jobs still hold
	size      int
	// deadline is when its answer stops being of use.
	deadline time.Duration
	reports  bool // its answer carries the backend's overload report
	kept     bool // the backend may still have the request after serving it
	next     *job
}

// jobPool holds jobs that are zero, apart from the storage of their frames.
var jobPool = sync.Pool{New: func() any { return new(job) }}

func (j *job) recycle() {
	if storage := j.request.Frame[:0]; !j.kept && cap(storage) <= answerSize {
		*j = job{}
		j.request.Frame = storage
		jobPool.Put(j)
	}
}

// orderKey is shared by the jobs that must run one at a time.
type orderKey struct {
	ordered bool
	prefix  netip.Prefix
	user    string
}

type jobQueue struct{ head, tail *job }

func (q *jobQueue) push(j *job) {
	if q.head == nil {
		q.head = j
	} else {
		q.tail.next = j
	}
	q.tail = j
}

func (q *jobQueue) pop() *job {
	j := q.head
	q.head, j.next = j.next, nil
	if q.head == nil {
		q.tail = nil
	}
	return j
}

// workers runs a backend's jobs on as many goroutines as keep them moving.
//
// A worker that takes a job and sees more wakes one other. That one runs only if the first blocks or
// a core is free, so quick jobs stay on few goroutines and slow ones hold nothing up.
type workers struct {
	serve func(j *job, buffer []byte)

	mutex         sync.Mutex
	wakeup        sync.Cond
	ready         jobQueue
	ordered       map[orderKey][]*job // for each key that a job holds, the jobs behind it
	jobs, bytes   int
	running, idle int
	waking        bool // a worker has been woken and has not yet looked at the queue
	stopped       bool
	exited        sync.WaitGroup
}

func (w *workers) init(serve func(*job, []byte)) {
	w.serve, w.wakeup.L, w.ordered = serve, &w.mutex, map[orderKey][]*job{}
}

// add queues a job, which starts at the next wake. It also returns how many were there before.
func (w *workers) add(j *job, maxJobs, maxBytes int) (int, failure) {
	j.size = len(j.request.Frame)
	w.mutex.Lock()
	defer w.mutex.Unlock()
	before := w.jobs
	switch {
	case w.stopped:
		return before, linkDown
	case before >= maxJobs:
		return before, backendFull
	case before > 0 && w.bytes+j.size > maxBytes:
		return before, pendingBytesFull
	}
	w.jobs++
	w.bytes += j.size
	for _, key := range j.orderKeys {
		if !key.ordered {
			break
		}
		behind, busy := w.ordered[key]
		if busy {
			behind = append(behind, j)
			j.waitsFor++
		}
		w.ordered[key] = behind
	}
	if j.waitsFor == 0 {
		w.ready.push(j)
	}
	return before, none
}

func (w *workers) wake() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.wakeOne()
}

func (w *workers) wakeOne() {
	switch {
	case w.ready.head == nil || w.waking || w.stopped:
	case w.idle > 0:
		w.waking = true
		w.idle--
		w.wakeup.Signal()
	case w.running < maxWorkers:
		w.waking = true
		w.running++
		w.exited.Go(w.work)
	}
}

func (w *workers) work() {
	buffer := make([]byte, 0, answerSize)
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for {
		w.waking = false
		for w.ready.head != nil && !w.stopped {
			j := w.ready.pop()
			w.wakeOne()
			w.mutex.Unlock()
			w.serve(j, buffer)
			w.mutex.Lock()
			w.retire(j)
			j.recycle()
		}
		if w.stopped || w.idle >= maxIdleWorkers {
			w.running--
			return
		}
		w.idle++
		w.wakeup.Wait()
	}
}

func (w *workers) retire(j *job) {
	w.jobs--
	w.bytes -= j.size
	for _, key := range j.orderKeys {
		if !key.ordered {
			break
		}
		behind := w.ordered[key]
		if len(behind) == 0 {
			delete(w.ordered, key)
			continue
		}
		next := behind[0]
		behind[0], w.ordered[key] = nil, behind[1:]
		next.waitsFor--
		if next.waitsFor == 0 {
			w.ready.push(next)
		}
	}
}

// stop waits for the jobs that are running, and drops the rest.
func (w *workers) stop() {
	w.mutex.Lock()
	w.stopped = true
	w.wakeup.Broadcast()
	w.mutex.Unlock()
	w.exited.Wait()
}
