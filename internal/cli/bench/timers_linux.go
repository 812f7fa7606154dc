package bench

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// wakeOnSchedule wakes the runtime whenever a request is due, until ctx ends. Otherwise the runtime sleeps in whole
// milliseconds, which a fixed rate would count as the peer's latency. If it fails, the load goes on without it.
func wakeOnSchedule(ctx context.Context, timing *schedule) {
	const shortestSleep = 20 * time.Microsecond
	descriptor, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return
	}
	timer := os.NewFile(uintptr(descriptor), "timer")
	defer timer.Close()
	var expiries [8]byte
	for err == nil && ctx.Err() == nil {
		sleep := tick
		if start, now := timing.startTime(), timing.now(); start != 0 {
			next := uint64(max(now-start, 0).Seconds()*timing.rate) + 1
			sleep = min(max(timing.dueTime(next)-now, shortestSleep), tick)
		}
		err = unix.TimerfdSettime(descriptor, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(sleep))}, nil)
		if err == nil {
			_, err = timer.Read(expiries[:])
		}
	}
}
