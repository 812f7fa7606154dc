package etcd

import (
	"cmp"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	measureEvery = 10 * time.Second
	// defaultQuota is etcd's own, and stands for a quota that it does not tell.
	defaultQuota = 2 << 30
	// warnAhead is how long before the quota is reached that growth draws a warning.
	warnAhead = time.Hour
)

// sizeMeter follows the size of etcd's database.
type sizeMeter struct {
	*monitor
	isUnknown bool // and the log has said why
	warnedAt  time.Time
}

func (m *monitor) measureLoop() {
	meter := sizeMeter{monitor: m}
	for {
		meter.note(unary(m.life, m.client, m.timeout, pb.NewMaintenanceClient, pb.MaintenanceClient.Status, &pb.StatusRequest{}))
		if !flow.Sleep(m.life, measureEvery) {
			return
		}
	}
}

func (m *sizeMeter) note(got *pb.StatusResponse, err error) {
	size, quota := got.GetDbSize(), got.GetDbSizeQuota()
	before := m.bytes.Swap(size)
	m.quotaBytes.Store(quota)
	if err != nil {
		// The loss of etcd has its own line in the log.
		if _, _, headErr := m.currentHead(m.life, m.timeout); headErr == nil && !m.isUnknown {
			m.isUnknown = true
			m.logger.Warn("etcd does not tell its size, so nothing here warns of its quota: "+
				"some versions tell only the role root, so watch etcd's own metrics", "cause", err.Error())
		}
		return
	}
	m.isUnknown, quota = false, cmp.Or(quota, defaultQuota)
	if isFilling(cmp.Or(before, size), size, quota) && time.Since(m.warnedAt) > warnAhead && m.hasAllHistory() {
		m.warnedAt = time.Now()
		m.logger.Warn("etcd has never compacted its history, and will reach its quota: start it with --auto-compaction-retention",
			"bytes", size, "quota_bytes", quota)
	}
}

// isFilling takes two successive sizes. The number of revisions says little, since one may hold thousands of records.
func isFilling(before, size, quota int64) bool {
	return size > quota/8 || size+(size-before)*int64(warnAhead/measureEvery) > quota
}

func (m *sizeMeter) hasAllHistory() bool {
	_, err := m.get(m.life, m.timeout, &pb.RangeRequest{Key: m.keys.key(headKey), Revision: 1})
	return err == nil
}
