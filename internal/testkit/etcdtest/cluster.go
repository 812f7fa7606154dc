// Package etcdtest runs real etcd members on loopback for tests, and makes them fail.
package etcdtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/secant-dra/secant/internal/testkit"
)

// maxWait bounds every wait. It is generous, since only a failing test waits this long.
const maxWait = 30 * time.Second

// Options says what cluster to start. The zero value is one member, open to all.
type Options struct {
	Members int
	TLS     bool     // clients need TLS and a certificate: see Cluster.CA
	Auth    bool     // clients need User and Password
	Flags   []string // for every member; they override this package's
}

// Cluster is a running etcd cluster. Its methods fail the test, so only the test's goroutine may call them.
type Cluster struct {
	// With Options.TLS, the paths of the authority's certificate, and of a client's certificate and key.
	CA, Cert, Key string

	t       testing.TB
	folder  string
	members []*member
	client  *clientv3.Client
	access  clientv3.Config
}

// Start runs a cluster until the test ends, and waits until it has a leader.
// The variable ETCD_BINARY names the program. Without one the test skips, or fails when CI=true.
// With -short it always skips.
func Start(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(c.logs())
		}
		c.stop()
	})
	if err := c.launch(program(t), options); err != nil {
		t.Fatalf("starting etcd: %v", err)
	}
	return c
}

func program(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out the tests that need etcd")
	}
	return testkit.Require(t, cmp.Or(os.Getenv("ETCD_BINARY"), "etcd"), "install etcd-server, or set ETCD_BINARY")
}

func (c *Cluster) launch(program string, options Options) (err error) {
	c.folder, err = os.MkdirTemp("", "secant-etcd-")
	if err != nil {
		return err
	}
	c.access = clientv3.Config{DialTimeout: maxWait, Logger: zap.NewNop()}
	scheme, flags := "http", []string(nil)
	if options.TLS {
		scheme = "https"
		flags, err = c.issueCertificates()
		if err != nil {
			return err
		}
	}
	var initial []string
	for i := range max(options.Members, 1) {
		m, err := newMember(program, c.folder, fmt.Sprint("member", i))
		if err != nil {
			return err
		}
		c.members = append(c.members, m)
		initial = append(initial, m.name+"=http://"+m.peer.address)
	}
	for _, m := range c.members {
		m.configure(scheme, strings.Join(initial, ","), append(flags, options.Flags...))
		if err := m.start(); err != nil {
			return err
		}
	}
	for _, m := range c.members {
		if err := m.awaitListening(); err != nil {
			return err
		}
	}
	c.access.Endpoints = c.Endpoints()
	c.client, err = clientv3.New(c.access)
	if err != nil {
		return err
	}
	if _, err := c.leader(); err != nil || !options.Auth {
		return err
	}
	return c.enableAuth()
}

func (c *Cluster) stop() {
	if c.client != nil {
		_ = c.client.Close() // it reports its own cancellation
	}
	for _, m := range c.members {
		m.kill()
		m.client.release()
		m.peer.release()
	}
	_ = os.RemoveAll(c.folder) // nothing depends on it
}

func (c *Cluster) logs() string {
	var text strings.Builder
	for _, m := range c.members {
		fmt.Fprintf(&text, "end of the log of etcd's %s:\n%s\n", m.name, m.logTail())
	}
	return text.String()
}

// Endpoints returns each member's HOST:PORT for clients.
func (c *Cluster) Endpoints() []string {
	var endpoints []string
	for _, m := range c.members {
		endpoints = append(endpoints, m.client.address)
	}
	return endpoints
}

// Setting returns the value of `store:` for a prefix in this cluster.
func (c *Cluster) Setting(prefix string) string { return setting(c.Endpoints(), prefix) }

func setting(endpoints []string, prefix string) string {
	return "etcd://" + strings.Join(endpoints, ",") + "/" + strings.TrimPrefix(prefix, "/")
}

// Client returns a client with every right. The cluster closes it.
func (c *Cluster) Client() *clientv3.Client { return c.client }

// Leader waits until the running members agree on a leader among them, and returns its index.
func (c *Cluster) Leader() int {
	c.t.Helper()
	index, err := c.leader()
	c.check("finding the leader", err)
	return index
}

func (c *Cluster) leader() (index int, err error) {
	err = retry(func(ctx context.Context) error {
		index = -1
		leaders := map[uint64]bool{}
		for i, m := range c.members {
			if !m.running() || m.frozen {
				continue
			}
			status, err := c.client.Status(ctx, m.client.address)
			if err != nil {
				return err
			}
			leaders[status.Leader] = true
			if status.Leader == status.Header.MemberId {
				index = i
			}
		}
		if index < 0 || len(leaders) != 1 {
			return errors.New("the members agree on no leader")
		}
		return nil
	})
	return index, err
}

// Kill ends a member at once.
func (c *Cluster) Kill(index int) { c.members[index].kill() }

// Restart starts a member again with its data and its ports, and waits until it listens, but not for a quorum.
func (c *Cluster) Restart(index int) {
	c.t.Helper()
	m := c.members[index]
	m.kill()
	c.check("restarting "+m.name, m.start())
	c.check("restarting "+m.name, m.awaitListening())
}

// Revision returns the cluster's current revision.
func (c *Cluster) Revision() (revision int64) {
	c.t.Helper()
	c.check("reading the revision", retry(func(ctx context.Context) error {
		response, err := c.client.Get(ctx, "any")
		if err == nil {
			revision = response.Header.Revision
		}
		return err
	}))
	return revision
}

// Compact discards all history before the current revision.
func (c *Cluster) Compact() {
	c.t.Helper()
	revision := c.Revision()
	c.check("compacting", retry(func(ctx context.Context) error {
		_, err := c.client.Compact(ctx, revision, clientv3.WithCompactPhysical())
		if errors.Is(err, rpctypes.ErrCompacted) {
			return nil
		}
		return err
	}))
}

// Size returns the bytes of the first member's database, after defragmenting it.
func (c *Cluster) Size() int64 {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	_, err := c.client.Defragment(ctx, c.members[0].client.address)
	c.check("defragmenting", err)
	status, err := c.client.Status(ctx, c.members[0].client.address)
	c.check("reading the size", err)
	return status.DbSize
}

func (c *Cluster) check(doing string, err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatalf("etcd: %s: %v", doing, err)
	}
}

// retry bounds each attempt, since a request that was sent to a dying leader is never answered.
func retry(attempt func(context.Context) error) (err error) {
	testkit.Poll(maxWait, 20*time.Millisecond, func() bool {
		ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
		defer cancel()
		err = attempt(ctx)
		return err == nil
	})
	return err
}
