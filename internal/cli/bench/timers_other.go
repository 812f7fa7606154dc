//go:build !linux

package bench

import "context"

func wakeOnSchedule(context.Context, *schedule) {}
