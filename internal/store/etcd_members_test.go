package store

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/secant-dra/secant/internal/etcdtest"
)

func TestTLSAtOnlyOneEndIsExplained(t *testing.T) {
	t.Parallel()
	secure := etcdtest.Start(t, etcdtest.Options{TLS: true})
	withTLS, without := sharedPlan(t), etcdPlanFor(t, secure.Setting(etcdtest.Prefix()))
	withTLS.etcd.tls = EtcdTLS{CA: secure.CA}
	for want, plan := range map[string]Plan{"remove `etcd.tls`": withTLS, "set `etcd.tls`": without} {
		plan.etcd.timeout = 500 * time.Millisecond
		if _, err := plan.Open(t.Context(), rows); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestASilentMemberIsCalledSilentAlsoAfterAnotherRequestHangsUp(t *testing.T) {
	t.Parallel()
	gate := etcdtest.Shared(t).Gate()
	access, err := etcdPlanFor(t, gate.Setting(etcdtest.Prefix())).etcdAccess()
	must(t, err)
	m, request := newMembers(access, func() {}), &pb.RangeRequest{Key: []byte("any")}
	defer m.close()
	_, err = m.get(t.Context(), access.timeout, request)
	must(t, err)

	gate.Cut()
	var once sync.Once
	_, err = call(t.Context(), m, 500*time.Millisecond, func(ctx context.Context, conn *grpc.ClientConn) (*pb.RangeResponse, error) {
		once.Do(m.all[0].hangUp)
		return pb.NewKVClient(conn).Range(ctx, request)
	})
	if err == nil || !strings.Contains(err.Error(), "no answer within") {
		t.Errorf("got %v, want no answer", err)
	}
}
