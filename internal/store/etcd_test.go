package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/store/etcd"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// etcdPlanFor has a long timeout and no stale reads, so that a busy machine fails no test and hides no fault.
func etcdPlanFor(t testing.TB, setting string) Plan {
	t.Helper()
	plan := Plan{kind: "test", etcd: etcd.Config{Timeout: 10 * time.Second}}
	if err := plan.setting.UnmarshalText([]byte(setting)); err != nil {
		t.Fatal(err)
	}
	return plan
}

func sharedPlan(t testing.TB) Plan {
	return etcdPlanFor(t, etcdtest.Shared(t).Setting(etcdtest.Prefix()))
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if !testkit.Poll(30*time.Second, 10*time.Millisecond, holds) {
		t.Fatal("never: " + what)
	}
}

func counter(from Reader) int {
	count := 0
	if held := rows.Get(from, Key(nil).Uint16(0)); held != nil {
		count, _ = strconv.Atoi(held.Group)
	}
	return count
}

func increment(ctx context.Context, s *Store) (count int, err error) {
	err = s.Write(ctx, func(tx *Tx) error {
		count = counter(tx) + 1
		rows.Put(tx, &row{0, strconv.Itoa(count)})
		return nil
	})
	return count, err
}

// The names under a store's prefix, as docs/storage.md gives them.
const headKey, leaseKeys, queueKeys, recordKeys, stagedKeys = "head", "duties/", "queue/", "records/", "staged/"

func etcdKey(prefix, name string) string { return "/" + strings.Trim(prefix, "/") + "//" + name }

func keyIn(plan Plan, name string) string {
	_, prefix := plan.setting.cluster()
	return etcdKey(prefix, name)
}

func keysUnder(t *testing.T, plan Plan, name string) int64 {
	t.Helper()
	got, err := etcdtest.Shared(t).Client().Get(t.Context(), keyIn(plan, name), clientv3.WithPrefix(), clientv3.WithCountOnly())
	must(t, err)
	return got.Count
}

func TestRandomWritesOnSeveralNodesMatchAMap(t *testing.T) {
	plan := sharedPlan(t)
	nodes, counts, model, last := make([]*Store, 3), make([]*Sum, 3), map[uint16]string{}, uint64(0)
	for i := range nodes {
		nodes[i] = open(t, plan)
		counts[i] = rows.Count(nodes[i])
	}
	rapid.Check(t, func(r *rapid.T) {
		changes := rapid.MapOfN(rapid.Uint16Max(300), rapid.SampledFrom([]string{"", "a", "ab", "delete"}), 0, 200).Draw(r, "changes")
		writer, reader := rapid.IntRange(0, 2).Draw(r, "writer"), rapid.IntRange(0, 2).Draw(r, "reader")
		var fault string
		var sequence uint64
		must(t, nodes[writer].Write(t.Context(), func(tx *Tx) error {
			fault, sequence = differences(tx, model), tx.Sequence()
			rows.Put(tx, &row{ID: 999})
			rows.Delete(tx, &row{ID: 999})
			for id, group := range changes {
				if rows.Put(tx, &row{id, group}); group == "delete" {
					rows.Delete(tx, &row{ID: id})
				}
			}
			return nil
		}))
		if fault != "" || sequence <= last {
			r.Fatalf("sequence %d after %d; %s", sequence, last, fault)
		}
		last = sequence
		maps.Copy(model, changes)
		maps.DeleteFunc(model, func(_ uint16, group string) bool { return group == "delete" })
		if rapid.IntRange(0, 9).Draw(r, "restart") == 0 {
			_ = nodes[reader].Close()
			nodes[reader] = open(t, plan)
			counts[reader] = rows.Count(nodes[reader])
		}
		mustHold(t, nodes[reader], model)
		if got := counts[reader].Value(); got != len(model) {
			r.Fatalf("counted %d of %d", got, len(model))
		}
	})
}

func TestNodesThatWriteFlatOutTakeTurnsAndLoseNoUpdate(t *testing.T) {
	const total = 1500
	plan := sharedPlan(t)
	nodes := []*Store{open(t, plan), open(t, plan), open(t, plan)}
	var watched atomic.Int64
	rows.Watch(nodes[0], func(*row) { watched.Add(1) })
	var done [3]atomic.Int64
	var writers sync.WaitGroup
	for i := range 12 {
		writers.Go(func() {
			for count := 0; count < total; done[i%3].Add(1) {
				var err error
				if count, err = increment(t.Context(), nodes[i%3]); err != nil {
					t.Error(err)
					return
				}
				if i >= 3 {
					continue
				}
				if view, err := nodes[(i+1)%3].Read(t.Context()); err != nil || counter(view) < count {
					t.Errorf("another node does not see %d: %v", count, err)
				}
			}
		})
	}
	writers.Wait()
	view, err := nodes[0].Read(t.Context())
	must(t, err)
	if sum := done[0].Load() + done[1].Load() + done[2].Load(); int64(counter(view)) != sum || watched.Load() == 0 {
		t.Errorf("the counter is %d after %d writes, of which %d were watched", counter(view), sum, watched.Load())
	}
	for i, s := range nodes {
		if health := s.Health(); done[i].Load() < total/6 || health.Reloads > 0 {
			t.Errorf("node %d made %d of %d writes: %+v", i, done[i].Load(), total, health)
		}
	}
}

// overtaken runs a write on a during whose first run b puts row 1.
func overtaken(t *testing.T, a, b *Store, apply func(*Tx) error) (runs int, err error) {
	t.Helper()
	err = a.Write(t.Context(), func(tx *Tx) error {
		if runs++; runs == 1 {
			if err := put(t.Context(), b, row{1, "a"}); err != nil {
				return err
			}
		}
		return apply(tx)
	})
	return runs, err
}

func TestAWriteThatWasOvertakenRunsAgain(t *testing.T) {
	for name, ending := range map[string]func(*Tx) error{
		"change":  func(tx *Tx) error { rows.Put(tx, &row{2, "a"}); return nil },
		"refusal": func(*Tx) error { return errRefused },
		"nothing": func(*Tx) error { return nil },
		"large":   func(tx *Tx) error { fill(tx, 2, 5000, "a"); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			plan := sharedPlan(t)
			a := open(t, plan)
			runs, err := overtaken(t, a, open(t, plan), func(tx *Tx) error {
				if rows.Get(tx, Key(nil).Uint16(1)) == nil {
					return ending(tx)
				}
				rows.Put(tx, &row{1, "ab"})
				return nil
			})
			if runs != 2 || err != nil {
				t.Fatalf("%d runs, and %v", runs, err)
			}
			mustHold(t, a, map[uint16]string{1: "ab"})
			mustHold(t, open(t, plan), map[uint16]string{1: "ab"})
		})
	}
}

func TestADeadNodeInTheQueueIsPassed(t *testing.T) {
	cluster, plan := etcdtest.Shared(t), sharedPlan(t)
	s := open(t, plan)
	_, err := cluster.Client().Put(t.Context(), keyIn(plan, queueKeys+"dead"), "")
	must(t, err)
	must(t, put(t.Context(), s, row{1, "a"}))
	if left := keysUnder(t, plan, queueKeys); left != 0 {
		t.Errorf("%d are still in the queue", left)
	}
}

func fill(tx *Tx, first, limit uint16, group string) {
	for id := first; id < limit; id++ {
		rows.Put(tx, &row{id, group})
	}
}

func allIn(limit uint16, group string) map[uint16]string {
	model := map[uint16]string{}
	for id := range limit {
		model[id] = group
	}
	return model
}

func TestALargeWriteIsSeenWholeAndIsNotStarved(t *testing.T) {
	const many = 9000
	plan := sharedPlan(t)
	a, b := open(t, plan), open(t, plan)
	var finished atomic.Bool
	var others sync.WaitGroup
	others.Go(func() {
		for !finished.Load() {
			if err := put(t.Context(), b, row{ID: 0}); err != nil {
				t.Error(err)
			}
			view, err := b.Read(t.Context())
			if err != nil {
				t.Error(err)
			} else if (rows.Get(view, Key(nil).Uint16(1)) == nil) != (rows.Get(view, Key(nil).Uint16(many-1)) == nil) {
				t.Error("half a write was seen")
			}
		}
	})
	err := a.Write(t.Context(), func(tx *Tx) error { fill(tx, 0, many, ""); return nil })
	finished.Store(true)
	others.Wait()
	must(t, err)
	for _, s := range []*Store{a, b, open(t, plan)} {
		mustHold(t, s, allIn(many, ""))
	}
	if left := keysUnder(t, plan, stagedKeys); left != 0 {
		t.Errorf("%d parts are left", left)
	}
}

// stageInTwoParts leaves in etcd what a writer does that dies just before it commits a large write.
func stageInTwoParts(t *testing.T, plan Plan, s *Store, apply func(*Tx) error) {
	tx := &Tx{base: s.latest.Load(), drafts: map[*index]*draft{}, limits: s.limits}
	must(t, tx.run(apply))
	var parts [2][][][]byte
	for i, each := range tx.encoded {
		parts[i%2] = append(parts[i%2], [][]byte{append([]byte(each.Table+"/"), each.Key...), each.Value})
	}
	for number, part := range parts {
		encoded, err := driver.Marshal(part)
		must(t, err)
		key := keyIn(plan, fmt.Sprintf("%s%016x/%08x", stagedKeys, 1, number))
		_, err = etcdtest.Shared(t).Client().Put(t.Context(), key, string(encoded))
		must(t, err)
	}
}

func TestALargeWriteIsAllOrNothingWhenItsWriterDies(t *testing.T) {
	const many = 5000
	for _, committed := range []bool{false, true} {
		t.Run(fmt.Sprint("committed=", committed), func(t *testing.T) {
			plan := sharedPlan(t)
			dying, follower := open(t, plan), open(t, plan)
			must(t, put(t.Context(), dying, row{1, "ab"}, row{many, "ab"}))
			model := map[uint16]string{1: "ab", many: "ab"}
			apply := func(tx *Tx) error { fill(tx, 0, many, "a"); rows.Delete(tx, &row{ID: many}); return nil }
			if committed {
				// Stopping once the write can be seen leaves its parts unmoved.
				rows.Watch(dying, func(*row) { dying.stop() })
				must(t, dying.Write(t.Context(), apply))
				model = allIn(many, "a")
			} else {
				stageInTwoParts(t, plan, dying, apply)
			}
			_ = dying.Close()
			if left := keysUnder(t, plan, stagedKeys); left != 2 {
				t.Fatalf("%d parts are staged, want 2", left)
			}
			newcomer := open(t, plan)
			mustHold(t, follower, model)
			mustHold(t, newcomer, model)
			model[many-1] = "ab"
			must(t, put(t.Context(), follower, row{many - 1, "ab"}))
			mustHold(t, newcomer, model)
			mustHold(t, open(t, plan), model)
			if left := keysUnder(t, plan, stagedKeys); left != 0 {
				t.Errorf("%d parts are left", left)
			}
		})
	}
}

func TestRecordsUpToTheLimitAreKeptAndALargerOneFailsAlone(t *testing.T) {
	plan := sharedPlan(t)
	s, largest := open(t, plan), strings.Repeat("x", etcd.MaxRecord-20)
	must(t, put(t.Context(), s, row{1, largest}, row{2, largest}, row{3, "a"}))
	err := put(t.Context(), s, row{4, largest + strings.Repeat("x", 20)})
	if err == nil || !strings.Contains(err.Error(), "takes up to 1048576") {
		t.Errorf("got %v", err)
	}
	mustHold(t, open(t, plan), map[uint16]string{1: largest, 2: largest, 3: "a"})
}

func TestARestoreOfNoRecordsStillRaisesTheSequence(t *testing.T) {
	from := open(t, Plan{})
	must(t, from.Write(t.Context(), func(tx *Tx) error {
		rows.Put(tx, &row{ID: uint16(tx.Sequence() + tx.Sequence())})
		rows.Delete(tx, &row{ID: 3})
		return nil
	}))
	var backup bytes.Buffer
	must(t, from.Backup(t.Context(), "test", &backup))
	for _, plan := range []Plan{filePlan(t.TempDir()), sharedPlan(t)} {
		s := open(t, plan)
		must(t, s.Restore(t.Context(), "test", bytes.NewReader(backup.Bytes())))
		must(t, s.Close())
		if got := open(t, plan).visibleSequence.Load(); got != 2 {
			t.Errorf("%v: the sequence number is %d, want 2", plan.setting, got)
		}
	}
}

func TestPrefixesThatStartAlikeDoNotMix(t *testing.T) {
	base := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	endings := []string{"", "1", "/records", "/records/rows", "/head"}
	for i, ending := range endings {
		must(t, put(t.Context(), open(t, etcdPlanFor(t, base+ending)), row{ID: uint16(i)}))
	}
	for i, ending := range endings {
		mustHold(t, open(t, etcdPlanFor(t, base+ending)), map[uint16]string{uint16(i): ""})
	}
}

func TestKeysInEtcdAreAsDocumented(t *testing.T) {
	cluster, prefix := etcdtest.Shared(t), etcdtest.Prefix()
	must(t, put(t.Context(), open(t, etcdPlanFor(t, cluster.Setting(prefix))), row{7, "a"}))
	root := "/" + strings.Trim(prefix, "/") + "//"
	got, err := cluster.Client().Get(t.Context(), root, clientv3.WithPrefix())
	must(t, err)
	if len(got.Kvs) != 2 || string(got.Kvs[0].Key) != root+"head" ||
		!bytes.HasPrefix(got.Kvs[0].Value, []byte("\xa4\x01\x01\x02\x44test\x04")) ||
		string(got.Kvs[1].Key) != root+"records/rows/\x00\x07" || string(got.Kvs[1].Value) != "\xa2\x01\x07\x02\x41a" {
		t.Errorf("etcd holds %v", got.Kvs)
	}
}

func TestAPrefixThatCannotBeTrustedIsRefused(t *testing.T) {
	client := etcdtest.Shared(t).Client()
	for want, damage := range map[string]struct{ key, value string }{
		"belongs to a backend of kind hss": {headKey, "\xa2\x01\x01\x02\x43hss"},
		"has format version 2":             {headKey, "\xa1\x01\x02"},
		"is not Secant's":                  {headKey, "hello"},
		"it has records, but":              {headKey, ""},
		"is damaged: unexpected EOF":       {recordKeys + "rows/\x00\x01", "\xa2"},
		"another key's record":             {recordKeys + "rows/\x00\x01", "\xa1\x01\x07"},
	} {
		plan := sharedPlan(t)
		running := open(t, plan)
		must(t, put(t.Context(), running, row{1, "a"}))
		op := clientv3.OpPut(keyIn(plan, damage.key), damage.value)
		if damage.value == "" {
			op = clientv3.OpDelete(string(op.KeyBytes()))
		}
		_, err := client.Do(t.Context(), op)
		must(t, err)
		_, err = plan.Open(t.Context(), rows)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), plan.setting.String()) {
			t.Errorf("got %v, want %q", err, want)
		}
		eventually(t, "a running node reports "+want, func() bool { return strings.Contains(running.Health().Cause, want) })
		_ = running.Close()
	}
}

func BenchmarkEtcd(b *testing.B) {
	for _, nodes := range []int{1, 3} {
		b.Run(fmt.Sprint("write/nodes=", nodes), func(b *testing.B) {
			plan := sharedPlan(b)
			var stores []*Store
			for range nodes {
				stores = append(stores, open(b, plan))
			}
			var next atomic.Int64
			b.SetParallelism(128)
			b.RunParallel(func(each *testing.PB) {
				for s := stores[int(next.Add(1))%nodes]; each.Next(); {
					if err := put(b.Context(), s, row{uint16(next.Add(1)), "a"}); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}
	b.Run("read", func(b *testing.B) {
		s := open(b, sharedPlan(b))
		b.ReportAllocs()
		b.SetParallelism(128)
		b.RunParallel(func(each *testing.PB) {
			for each.Next() {
				if _, err := s.Read(b.Context()); err != nil {
					b.Error(err)
				}
			}
		})
	})
}
