package etcdtest

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	shared     Cluster
	sharedErr  error
	sharedOnce sync.Once
	prefixes   atomic.Int64
)

// Shared returns the one member that all of a package's tests may use, each under its own Prefix.
// They must not kill or compact it, but may cut a Gate. TestMain calls StopShared at its end.
func Shared(t testing.TB) *Cluster {
	t.Helper()
	path := program(t)
	sharedOnce.Do(func() { sharedErr = shared.launch(path, Options{}) })
	if sharedErr != nil {
		t.Fatalf("starting etcd: %v\n%s", sharedErr, shared.logs())
	}
	view := shared
	view.t = t
	return &view
}

// StopShared ends the member that Shared started, if it did.
func StopShared() { shared.stop() }

// Prefix returns a prefix that no other call returns.
func Prefix() string { return fmt.Sprintf("test%06d", prefixes.Add(1)) }
