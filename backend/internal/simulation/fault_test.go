package simulation

import (
	"testing/synctest"
	"time"
)

// startTime is more than the quarter of a second that an Origin-State-Id counts.
const startTime = 300 * time.Millisecond

// saved is a store at one time, as a copy of its disk and as a backup.
type saved struct {
	at     string
	disk   *disk
	backup []byte
}

// savedCLF adds what that store had accepted, and had told the AF.
type savedCLF struct {
	saved
	accepted []*accepted
	told     picture
	lineage  int
}

func (n *node) save() saved {
	n.log.printf("%s is backed up", n.name)
	return saved{n.log.second(time.Now()), n.disk.clone(), n.backUp()}
}

func (w *world) cutOrMendLink() {
	far := pick(w, w.nacfs[0].node, w.nacfs[1].node, w.af.node)
	far.isCut = !far.isCut
	w.log.printf("the link of %s is cut: %t", far.name, far.isCut)
	w.relink()
}

func (w *world) mendAll() {
	w.log.printf("every node and link comes up")
	if w.clf.running.Load() == nil {
		w.clf.startOnAnyDisk()
	}
	for _, each := range w.nacfs {
		each.isCut = false
		if each.running.Load() == nil {
			each.startOnAnyDisk()
		}
	}
	w.af.isCut = false
	w.relink()
}

// crash kills the node, and reports whether it starts again at once.
func (n *node) crash() bool {
	n.log.printf("%s is killed", n.name)
	n.kill()
	return n.chance(0.6)
}

func (n *node) start() {
	n.sleep(startTime)
	n.open()
	if n.relayed {
		n.running.Load().linkOpened(relayLink)
	}
	synctest.Wait()
}

func (n *nacfNode) fault() {
	switch {
	case n.running.Load() == nil:
		n.startOnAnyDisk()
	case n.chance(0.25) || len(n.copies) == 0 && n.chance(0.4):
		n.copies = append(n.copies, n.save())
	case len(n.copies) > 0 && n.chance(0.3):
		from := pick(n.world, n.copies...)
		n.log.printf("%s is restored to %s", n.name, from.at)
		n.noticeAll()
		n.restore(from.backup)
		n.catchUp()
	case n.crash():
		n.startOnAnyDisk()
	}
}

func (n *nacfNode) startOnAnyDisk() {
	switch choice := n.random.IntN(3); {
	case choice == 0:
		n.log.printf("%s starts empty", n.name)
		n.loseDisk(newDisk())
	case choice == 1 && len(n.copies) > 0:
		from := pick(n.world, n.copies...)
		n.log.printf("%s starts from its copy of %s", n.name, from.at)
		n.loseDisk(from.disk.clone())
	default:
		n.log.printf("%s starts", n.name)
	}
	n.resume()
}

func (n *nacfNode) resume() {
	n.start()
	n.catchUp()
	n.relink()
}

func (n *nacfNode) loseDisk(replacement *disk) {
	// Behind a relay, a NACF that has nothing to report cannot show that it has restarted.
	if n.relayed && len(n.truth.leases) > 0 {
		n.keptStaleSessions()
	}
	n.allowForDelayedBinds()
	n.disk, n.hasLostBindings = replacement, true
	n.noticeAll()
}

// noticeAll has the feed drop the leases that have ended.
func (n *nacfNode) noticeAll() {
	for _, each := range n.truth.leases {
		each.unnoticed = each.unnoticed && each.nacf != n
	}
	n.feed.update(nil)
}

// catchUp brings the NACF up to date from its feed, which may not know when a lease was granted.
func (n *nacfNode) catchUp() {
	n.feed.update(nil)
	for _, each := range n.truth.live(time.Now()) {
		if each.nacf == n {
			each.stamped = time.Now()
		}
	}
}

func (c *clfNode) fault() {
	switch {
	case c.running.Load() == nil:
		c.startOnAnyDisk()
	case c.chance(0.25) || len(c.copies) == 0 && c.chance(0.4):
		c.copies = append(c.copies, savedCLF{c.save(), c.ledger.stored(), c.af.picture(), c.lineage})
	case len(c.copies) > 0 && c.chance(0.4):
		c.restoreFrom(pick(c.world, c.copies...))
	case c.crash():
		c.startOnAnyDisk()
	}
}

func (c *clfNode) restoreFrom(from savedCLF) {
	c.log.printf("clf is restored to %s", from.at)
	c.lostSessions()
	c.ledger.restored(from.accepted)
	if from.lineage != c.lineage {
		c.af.rewind(from.told)
		c.lineage = from.lineage
	}
	c.restore(from.backup)
}

func (c *clfNode) startOnAnyDisk() {
	switch choice := c.random.IntN(3); {
	case choice == 0:
		c.log.printf("clf starts empty")
		c.lineages++
		c.loseDisk(savedCLF{saved: saved{disk: newDisk()}, told: newPicture(), lineage: c.lineages})
	// Nothing shows a CLF that its disk is old, so only verify_after ends an endless session that it brings back.
	case choice == 1 && len(c.copies) > 0 && c.verifyAfter != 0:
		from := pick(c.world, c.copies...)
		c.log.printf("clf starts from its copy of %s", from.at)
		c.keptStaleSessions()
		c.loseDisk(from)
	default:
		c.log.printf("clf starts")
	}
	c.start()
	c.relink()
}

func (c *clfNode) loseDisk(replacement savedCLF) {
	c.disk, c.lineage = replacement.disk.clone(), replacement.lineage
	c.lostSessions()
	c.allowForDelayedBinds()
	c.ledger.restarted(replacement.accepted)
	c.af.rewind(replacement.told)
}

// allowForDelayedBinds is called when a node that is down loses its disk. A bind that is held up may then outlive all that
// knew of its end, and bring back a session. With verify_after off nothing would end that, so the node stays down longer.
func (w *world) allowForDelayedBinds() {
	for time.Now().Before(w.network.quietAt()) && w.verifyAfter == 0 {
		w.sleep(time.Until(w.network.quietAt()))
	}
	if time.Now().Before(w.network.quietAt()) {
		w.keptStaleSessions()
	}
}
