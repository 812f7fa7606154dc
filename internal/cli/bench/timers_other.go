//go:build !linux

package bench

import "context"

func sharpenTimers(context.Context, *schedule) {}
