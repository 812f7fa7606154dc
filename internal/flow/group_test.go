package flow

import (
	"sync/atomic"
	"testing"
)

func TestAGroupTakesTasksWhileItIsAwaited(t *testing.T) {
	const tasks = 5000
	var group Group
	var ended atomic.Int64
	go func() {
		for range tasks {
			running := make(chan struct{})
			group.Go(func() {
				close(running)
				group.Go(func() { ended.Add(1) })
			})
			<-running
		}
	}()
	for ended.Load() < tasks {
		group.Wait()
	}
	group.Go(func() { group.Go(func() { ended.Add(1) }) })
	group.Wait()
	if got := ended.Load(); got != tasks+1 {
		t.Errorf("Wait returned after %d tasks of %d", got, tasks+1)
	}
}
