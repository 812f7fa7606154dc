package peers

import (
	"io"
	"net"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestRequestsForABusyPeerShareAWrite(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	o := newOutput(near, DefaultLimits())
	var writes []int
	o.writeNow = func(batch []byte) int { writes = append(writes, len(batch)); return len(batch) }
	o.release()
	request := query(1024)
	send := func(count int) {
		t.Helper()
		writes = nil
		for range count {
			if err := o.queueRequest(request, wire.DefaultPriority); err != nil {
				t.Fatal(err)
			}
			o.flush()
		}
	}

	send(busyRatio - 1)
	if len(writes) != busyRatio-1 {
		t.Errorf("a peer with little to do got writes of %v", writes)
	}
	o.unanswered = 10_000
	o.forgo(10_000)
	send(busyRatio - 1)
	if len(writes) != busyRatio-1 {
		t.Errorf("a peer whose requests were given up got writes of %v", writes)
	}
	o.forgo(-10_000)
	send(fullBatch / len(request))
	if len(writes) != 1 || writes[0] != fullBatch {
		t.Errorf("a well-fed peer got writes of %v, want one full batch", writes)
	}
	send(1)
	o.queueAnswer(request)
	o.flush()
	if len(writes) != 1 || writes[0] != 2*len(request) {
		t.Errorf("an answer behind a request left in writes of %v", writes)
	}

	// The last request must not wait for another.
	ended := make(chan error)
	send(1)
	go func() { ended <- o.write() }()
	if _, err := io.ReadFull(far, make([]byte, len(request))); err != nil || len(writes) != 0 {
		t.Errorf("%v, after writes of %v", err, writes)
	}
	o.close()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestALinkThatKeepsUpHasOneBuffer(t *testing.T) {
	o := newOutput(nil, DefaultLimits())
	o.writeNow = func(batch []byte) int { return len(batch) }
	o.release()
	const count, size = 64, 256
	for range 4 {
		for range count {
			o.queueAnswer(query(size))
		}
		o.flush()
	}
	if o.capacity() != count*size {
		t.Errorf("batches of %d bytes have buffers of %d", count*size, o.capacity())
	}
}
