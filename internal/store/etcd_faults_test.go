package store

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/store/etcd"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func withShortTimeout(plan Plan, staleReads time.Duration) Plan {
	plan.etcd.Timeout, plan.etcd.StaleReads = time.Second, staleReads
	return plan
}

func hasUnknownOutcome(err error) bool {
	return err != nil && strings.Contains(err.Error(), "may or may not take effect")
}

func awaitState(t *testing.T, s *Store, want State) {
	t.Helper()
	eventually(t, "the store is "+string(want), func() bool { return s.Health().State == want })
}

// awaitHolding is mustHold for a node that may be recovering.
func awaitHolding(t *testing.T, s *Store, model map[uint16]string) {
	t.Helper()
	eventually(t, "the node can be read", func() bool {
		view, err := s.Read(t.Context())
		if err == nil && differences(view, model) != "" {
			t.Fatal(differences(view, model))
		}
		return err == nil
	})
}

func TestAnIdleNodeThatIsCutOffGoesStaleThenUnavailableAndRecovers(t *testing.T) {
	t.Parallel()
	cluster, prefix, log := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix(), new(testkit.Output)
	gate, other := cluster.Gate(), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	plan := withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 4*time.Second)
	s, err := plan.Logging(slog.New(slog.NewTextHandler(log, nil))).Open(t.Context(), rows)
	must(t, err)
	defer s.Close()
	must(t, put(t.Context(), s, row{1, "a"}))
	eventually(t, "the database's size is known", func() bool { return s.Health().Bytes > 0 })
	gate.Cut()
	awaitState(t, s, Stale)
	mustHold(t, s, map[uint16]string{1: "a"})
	err = s.Write(t.Context(), func(*Tx) error { t.Error("a write ran on a stale copy"); return nil })
	if !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), gate.Endpoints()[0]) {
		t.Errorf("a write gave %v", err)
	}
	must(t, put(t.Context(), other, row{2, "a"}))
	awaitState(t, s, Unavailable)
	if _, err := s.Read(t.Context()); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a read gave %v", err)
	}
	eventually(t, "both states are logged", func() bool {
		return strings.Contains(log.String(), "state=stale") && strings.Contains(log.String(), "state=unavailable")
	})
	gate.Mend()
	awaitState(t, s, OK)
	mustHold(t, s, map[uint16]string{1: "a", 2: "a"})
	h := s.Health()
	if h.StaleReads != 1 || h.RefusedReads != 1 || h.RefusedWrites != 1 || h.Reloads != 0 ||
		h.Cause != "" || h.Bytes == 0 || !strings.Contains(log.String(), "state=ok") {
		t.Errorf("%+v", h)
	}
}

func TestQueuedWritesFailTogetherAndNodesAgreeOnTheUnknownOutcome(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate, other := cluster.Gate(), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	s := open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0))
	var queued sync.WaitGroup
	err := s.Write(t.Context(), func(tx *Tx) error {
		gate.Cut()
		for range 3 * maxGroup {
			queued.Go(func() {
				err := s.Write(t.Context(), func(*Tx) error { t.Error("a queued write was tried"); return nil })
				if hasUnknownOutcome(err) || !errors.Is(err, ErrUnavailable) {
					t.Errorf("a queued write gave %v", err)
				}
			})
		}
		rows.Put(tx, &row{0, "1"})
		return nil
	})
	queued.Wait()
	if !hasUnknownOutcome(err) {
		t.Fatalf("got %v", err)
	}
	// The request now arrives. etcd may apply it, or drop it since its sender has left.
	gate.Mend()
	awaitState(t, s, OK)
	count, err := increment(t.Context(), s)
	if count > 2 || err != nil {
		t.Errorf("counted %d, and %v", count, err)
	}
	mustHold(t, other, map[uint16]string{0: strconv.Itoa(count)})
}

func TestACommitThatIsSentSeveralTimesCountsOnce(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate := cluster.Gate()
	plan := etcdPlanFor(t, gate.Setting(prefix))
	plan.etcd.Timeout = 4 * time.Second
	s, runs := open(t, plan), 0
	must(t, s.Write(t.Context(), func(tx *Tx) error {
		if runs++; runs == 1 {
			gate.Cut()
			time.AfterFunc(plan.etcd.Timeout/3, gate.Mend) // after the second try
		}
		rows.Put(tx, &row{uint16(runs), "a"})
		return nil
	}))
	mustHold(t, open(t, plan), map[uint16]string{1: "a"})
}

func TestACommitThatLandsWithoutAnAnswerIsPickedUp(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate := cluster.Gate()
	s, other := open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0)), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	err := s.Write(t.Context(), func(tx *Tx) error {
		gate.CutAnswers() // the commit reaches etcd, but neither its answer nor the watch comes back
		rows.Put(tx, &row{0, "1"})
		return nil
	})
	if !hasUnknownOutcome(err) {
		t.Fatalf("got %v", err)
	}
	mustHold(t, other, map[uint16]string{0: "1"})
	gate.Mend()
	awaitState(t, s, OK)
	mustHold(t, s, map[uint16]string{0: "1"})
	if count, err := increment(t.Context(), s); count != 2 || err != nil {
		t.Errorf("counted %d, and %v", count, err)
	}
}

func TestANodeReloadsAfterCompactionAndTellsOnlyOfWhatChanged(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate, other := cluster.Gate(), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	s := open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0))
	must(t, other.Write(t.Context(), func(tx *Tx) error { fill(tx, 0, 1000, "a"); return nil }))
	model := allIn(1000, "a")
	awaitHolding(t, s, model)
	var watched atomic.Int64
	rows.Watch(s, func(*row) { watched.Add(1) })
	letters := rows.Sum(s, func(r *row) int { return len(r.Group) })

	gate.Cut()
	must(t, put(t.Context(), other, row{1, "ab"}, row{1000, "ab"}))
	must(t, other.Write(t.Context(), func(tx *Tx) error { rows.Delete(tx, &row{ID: 2}); return nil }))
	model[1], model[1000] = "ab", "ab"
	delete(model, 2)
	cluster.Compact()
	gate.Drop()
	gate.Mend()
	awaitHolding(t, s, model)
	if watched.Load() != 2 || letters.Value() != 1002 || s.Health().Reloads != 1 {
		t.Errorf("%d watched, a sum of %d, %+v", watched.Load(), letters.Value(), s.Health())
	}

	// Compaction of what others wrote elsewhere costs no reload.
	held, release, err := s.AcquireLease(t.Context(), "probe")
	must(t, err)
	defer release()
	for range 3 {
		_, err := cluster.Client().Put(t.Context(), "elsewhere", "")
		must(t, err)
	}
	cluster.Compact()
	gate.Drop()
	// Only a new watch can show the node that its lease's key is gone.
	_, err = cluster.Client().Delete(t.Context(), etcdKey(prefix, leaseKeys+"probe"))
	must(t, err)
	eventually(t, "the watch has resumed", func() bool { return held.Err() != nil })
	must(t, put(t.Context(), other, row{2, "a"}))
	model[2] = "a"
	awaitHolding(t, s, model)
	if reloads := s.Health().Reloads; reloads != 1 {
		t.Errorf("%d reloads", reloads)
	}
}

func TestNodesFollowAnEtcdThatGoesBackInTime(t *testing.T) {
	t.Parallel()
	data, saved, prefix := filepath.Join(t.TempDir(), "data"), filepath.Join(t.TempDir(), "saved"), etcdtest.Prefix()
	cluster := etcdtest.Start(t, etcdtest.Options{Flags: []string{"--data-dir=" + data}})
	gate := cluster.Gate()
	near, far := open(t, etcdPlanFor(t, cluster.Setting(prefix))), open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0))
	must(t, put(t.Context(), near, row{1, "a"}))
	cluster.Kill(0)
	must(t, os.CopyFS(saved, os.DirFS(data)))
	must(t, os.Chmod(saved, 0o700))
	cluster.Restart(0)
	must(t, put(t.Context(), near, row{2, "a"}))
	awaitHolding(t, far, map[uint16]string{1: "a", 2: "a"})

	gate.Cut()
	cluster.Kill(0)
	must(t, errors.Join(os.RemoveAll(data), os.Rename(saved, data)))
	cluster.Restart(0)
	model := map[uint16]string{1: "a"}
	awaitHolding(t, near, model)
	// The far node comes back when the new history has passed the old one's revision.
	for id := uint16(3); id < 8; id++ {
		must(t, put(t.Context(), near, row{id, "a"}))
		model[id] = "a"
	}
	gate.Drop()
	gate.Mend()
	awaitHolding(t, far, model)
	if near.Rewinds() == 0 || far.Rewinds() == 0 {
		t.Errorf("the nodes count %d and %d rewinds", near.Rewinds(), far.Rewinds())
	}
}

func TestNoUpdateIsLostOrRepeatedWhileMembersFail(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Members: 3})
	plan := withShortTimeout(etcdPlanFor(t, cluster.Setting(etcdtest.Prefix())), 0)
	nodes := []*Store{open(t, plan), open(t, plan)}
	var acknowledged [2]atomic.Int64
	var unknown atomic.Int64
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for i := range 6 {
		writers.Go(func() {
			for flow.Sleep(ctx, time.Millisecond) {
				_, err := increment(t.Context(), nodes[i%2])
				if hasUnknownOutcome(err) {
					unknown.Add(1)
				} else if err == nil {
					acknowledged[i%2].Add(1)
				}
			}
		})
	}
	progress := func() {
		t.Helper()
		a, b := acknowledged[0].Load(), acknowledged[1].Load()
		eventually(t, "both nodes write", func() bool { return acknowledged[0].Load() > a+20 && acknowledged[1].Load() > b+20 })
	}
	progress()
	leader := cluster.Leader()
	cluster.Kill(leader)
	progress()
	// Freezing each member in order includes the one that a node is using.
	stopped := leader
	for next := range 3 {
		cluster.Restart(stopped)
		cluster.Leader()
		cluster.Freeze(next)
		progress()
		stopped = next
	}
	cluster.Kill((stopped + 1) % 3)
	awaitState(t, nodes[0], Unavailable)
	cluster.Restart(stopped)
	progress()
	stop()
	writers.Wait()
	for _, s := range append(nodes, open(t, plan)) {
		view, err := s.Read(t.Context())
		must(t, err)
		got, least := int64(counter(view)), acknowledged[0].Load()+acknowledged[1].Load()
		if got < least || got > least+unknown.Load() {
			t.Errorf("the counter is %d after %d writes, and %d of unknown outcome", got, least, unknown.Load())
		}
	}
}

func TestAtTheQuotaWritesFailAndQueriesGoOn(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Flags: []string{"--quota-backend-bytes=2000000"}})
	plan := etcdPlanFor(t, cluster.Setting(etcdtest.Prefix()))
	s, model := open(t, plan), map[uint16]string{}
	var err error
	for round := 0; err == nil && round < 1000; round++ {
		group := strings.Repeat("x", 100_000+round)
		if err = put(t.Context(), s, row{1, group}); err == nil {
			model[1] = group
		}
	}
	health := s.Health()
	if err == nil || !strings.Contains(err.Error(), "space quota") || health.State != ReadOnly || health.Cause != err.Error() ||
		health.Fault != driver.EtcdQuota {
		t.Fatalf("got %v, and %+v", err, health)
	}
	mustHold(t, s, model)
	mustHold(t, open(t, plan), model)

	cluster.Compact()
	cluster.Size()
	eventually(t, "writes resume", func() bool {
		_, err := cluster.Client().AlarmDisarm(t.Context(), &clientv3.AlarmMember{})
		return err == nil && put(t.Context(), s, row{1, "a"}) == nil
	})
	if cause := s.Health().Cause; cause != "" {
		t.Error(cause)
	}
}

func TestTLSAndCredentials(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{TLS: true, Auth: true})
	stranger := etcdtest.Start(t, etcdtest.Options{TLS: true})
	passwordIn := func(password string) string {
		path := filepath.Join(t.TempDir(), "password")
		must(t, os.WriteFile(path, []byte(password), 0o600))
		return path
	}
	plan := etcdPlanFor(t, cluster.Setting(etcdtest.Prefix()))
	plan.etcd.TLS = etcd.TLS{CA: cluster.CA, Cert: cluster.Cert, Key: cluster.Key}
	plan.etcd.User, plan.etcd.PasswordFile = etcdtest.User, passwordIn(etcdtest.Password)
	a, b := open(t, plan), open(t, plan)
	must(t, put(t.Context(), a, row{1, "a"}))
	mustHold(t, b, map[uint16]string{1: "a"})

	// A change of password ends the user's tokens, as time does.
	_, err := cluster.Client().UserChangePassword(t.Context(), etcdtest.User, etcdtest.Password)
	must(t, err)
	must(t, put(t.Context(), a, row{2, "a"}))
	mustHold(t, b, map[uint16]string{1: "a", 2: "a"})
	_, release, err := a.AcquireLease(t.Context(), "lease")
	must(t, err)
	release()

	_, err = cluster.Client().UserAdd(t.Context(), "reader", etcdtest.Password)
	must(t, err)
	_, err = cluster.Client().RoleAdd(t.Context(), "reader")
	must(t, err)
	_, err = cluster.Client().RoleGrantPermission(t.Context(), "reader", "/", "0", clientv3.PermissionType(clientv3.PermRead))
	must(t, err)
	_, err = cluster.Client().UserGrantRole(t.Context(), "reader", "reader")
	must(t, err)
	for want, spoil := range map[string]func(*etcd.Config){
		"unknown authority":        func(p *etcd.Config) { p.TLS.CA, p.Timeout = stranger.CA, 500*time.Millisecond },
		"the user or the password": func(p *etcd.Config) { p.PasswordFile = passwordIn("wrong") },
		"denies permission":        func(p *etcd.Config) { p.User = "reader" },
	} {
		spoilt := plan
		spoil(&spoilt.etcd)
		if _, err := spoilt.Open(t.Context(), rows); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	stranger.Kill(0)
	away := etcdPlanFor(t, stranger.Setting("away"))
	away.etcd.Timeout = 200 * time.Millisecond
	_, err = away.Open(t.Context(), rows)
	if !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "("+stranger.Endpoints()[0]+": ") {
		t.Errorf("got %v", err)
	}
}

func TestTLSAtOnlyOneEndIsExplained(t *testing.T) {
	t.Parallel()
	secure := etcdtest.Start(t, etcdtest.Options{TLS: true})
	withTLS, without := sharedPlan(t), etcdPlanFor(t, secure.Setting(etcdtest.Prefix()))
	withTLS.etcd.TLS = etcd.TLS{CA: secure.CA}
	for want, plan := range map[string]Plan{"remove `etcd.tls`": withTLS, "set `etcd.tls`": without} {
		plan.etcd.Timeout = 500 * time.Millisecond
		if _, err := plan.Open(t.Context(), rows); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestANewUserInEtcdCostsANodeOnlyANewJWT(t *testing.T) {
	t.Parallel()
	key := etcdtest.Start(t, etcdtest.Options{TLS: true}).Key
	cluster := etcdtest.Start(t, etcdtest.Options{Auth: true, Flags: []string{"--auth-token=jwt,sign-method=ES256,priv-key=" + key}})
	plan := etcdPlanFor(t, cluster.Setting(etcdtest.Prefix()))
	plan.etcd.User, plan.etcd.PasswordFile = etcdtest.User, filepath.Join(t.TempDir(), "password")
	must(t, os.WriteFile(plan.etcd.PasswordFile, []byte(etcdtest.Password), 0o600))
	s := open(t, plan)
	_, err := cluster.Client().UserAdd(t.Context(), "other", etcdtest.Password)
	must(t, err)
	must(t, put(t.Context(), s, row{1, "a"}))
	mustHold(t, s, map[uint16]string{1: "a"})
}
