package etcdtest

import (
	"context"
	"errors"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func (c *Cluster) dial(endpoints []string, user, password string) *clientv3.Client {
	access := c.access
	access.Endpoints, access.Username, access.Password = endpoints, user, password
	client, err := clientv3.New(access)
	c.check("dialling", err)
	c.t.Cleanup(func() { _ = client.Close() })
	return client
}

func TestAnotherMemberLeadsAfterTheLeaderIsKilled(t *testing.T) {
	t.Parallel()
	c := Start(t, Options{Members: 3})
	first := c.Leader()
	c.Kill(first)
	if c.Leader() == first {
		t.Error("the killed member still leads")
	}
	c.Restart(first)
	c.Leader()
}

func TestAGateHoldsAWriteBackUntilItIsMended(t *testing.T) {
	t.Parallel()
	c := Start(t, Options{TLS: true, Auth: true})
	if _, err := c.dial(c.Endpoints(), "", "").Put(t.Context(), "key", "0"); err == nil {
		t.Error("a write needs no password")
	}
	gate := c.Gate()
	client := c.dial(gate.Endpoints(), User, Password)
	first, err := client.Put(t.Context(), "key", "1")
	c.check("writing", err)

	gate.Cut()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := client.Put(ctx, "key", "2"); err == nil || c.Revision() != first.Header.Revision {
		t.Errorf("a write passed the cut gate: %v", err)
	}
	gate.Mend()
	c.check("writing again", failure(client.Put(t.Context(), "key", "3")))

	c.Compact()
	if _, err := client.Get(t.Context(), "key", clientv3.WithRev(first.Header.Revision)); !errors.Is(err, rpctypes.ErrCompacted) {
		t.Errorf("reading an old revision gives %v, want %v", err, rpctypes.ErrCompacted)
	}
	if c.Size() == 0 {
		t.Error("the database has no size")
	}
}
