package simulation

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// settings are what a history draws once.
type settings struct {
	grace, hold time.Duration
	verifyAfter time.Duration // zero for off
	recovers    bool
	// relayed puts an agent between the CLF and the others, so that no link shows a restart.
	relayed   bool
	faultRate float64 // of messages
	// faults are those that the history has. One that lacks some shows what the others would have mended.
	faults []func()
	// longestPause is between two steps.
	longestPause time.Duration
	pool
}

// world is one history. It lives in a synctest bubble, and only the script's goroutine draws from random.
type world struct {
	t        *testing.T
	seed     uint64
	random   *rand.Rand
	folder   string
	log      *trace
	lifetime context.Context
	settings

	truth   truth
	network network
	ledger  ledger
	nacfs   [2]*nacfNode
	clf     *clfNode
	af      *afNode

	// unseenFor is how long it may take for one side to notice that the other has lost records.
	unseenFor time.Duration
	// hasLostBindings is set once a NACF has lost its disk.
	hasLostBindings bool
	// isSettled is set once answers must agree with the map.
	isSettled bool
}

type nacfNode struct {
	*node
	feed    feed
	control atomic.Pointer[nacf.Control]
	copies  []saved
}

type clfNode struct {
	*node
	copies []savedCLF
	// lineage names the empty start from which the store has come. A copy or a backup brings back its own.
	lineage, lineages int
}

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) must(err error) {
	if err != nil {
		w.t.Helper()
		w.t.Fatalf("-seed %d: %v", w.seed, err)
	}
}

func (w *world) drawSettings() {
	w.settings = settings{
		grace:       pick(w, 0, 0, time.Second, 5*time.Second, 30*time.Second),
		hold:        pick(w, 2*time.Second, 15*time.Second, time.Hour),
		verifyAfter: pick(w, 0, 0, 5*time.Second, 20*time.Second),
		recovers:    w.chance(0.5), faultRate: pick(w, 0, 0.1, 0.3, 0.6),
	}
	w.relayed = w.verifyAfter != 0 && w.chance(0.4)
	if w.recovers && w.verifyAfter == 0 {
		w.verifyAfter = time.Minute // nothing else ends an endless copy that nobody asks for
	}
	w.longestPause = pick(w, time.Second, 4*time.Second, 8*time.Second)
	all := []func(){w.cutOrMendLink, func() { pick(w, w.nacfs[:]...).fault() }, func() { w.clf.fault() }}
	for _, i := range w.random.Perm(len(all))[:pick(w, 1, 2, 3)] {
		w.faults = append(w.faults, all[i])
	}
	// Few shares make for many conflicts.
	for _, i := range w.random.Perm(len(pools))[:pick(w, 1, 1, 2, 4)] {
		w.shares, w.questions = slices.Concat(w.shares, pools[i].shares), slices.Concat(w.questions, pools[i].questions)
	}
	for _, line := range lines[1:] {
		w.questions = append(w.questions, question{user: userOf(line)})
	}
}

const configuration = `identity: dra.access.example
realm: access.example
backends:
  - {kind: nacf, identity: nacf1.access.example, address_realm: public, clf: {host: clf.access.example}, %s}
  - {kind: nacf, identity: nacf2.access.example, address_realm: public, clf: {host: clf.access.example}, %s}
  - kind: clf
    identity: clf.access.example
    lines: lines.csv
    nacfs: [nacf1.access.example, nacf2.access.example]
    afs: [{id: e-cscf, from: af.ims.example, items: all, events: all, notify: [{host: af.ims.example}]}]
    sessions: {grace: %s, hold: %s, verify_after: %s}
    %s
`

// build makes the nodes, with options that the real loader has read.
func (w *world) build() {
	newNode := func(name string, realm wire.Realm) *node {
		origin := wire.Origin{Host: wire.Identity(name + "." + string(realm)), Realm: realm}
		return &node{world: w, name: name, origin: origin, disk: newDisk()}
	}
	w.ledger.world = w
	w.clf = &clfNode{node: newNode("clf", "access.example")}
	w.af = &afNode{node: newNode("af", "ims.example"), told: newPicture()}
	w.af.source = codec.NewSource(w.af.origin)
	var entries [2]string
	for i := range w.nacfs {
		n := &nacfNode{node: newNode(fmt.Sprint("nacf", i+1), "access.example")}
		n.feed = pick(w, feeds...)(n)
		n.feed.update(nil)
		on := pick(w, "ne", "ne", "a2")
		if w.recovers {
			on = "ne" // `recover` asks on one interface
		}
		w.nacfs[i], entries[i] = n, "interface: "+on+", "+n.feed.setting()
	}
	verifyAfter, recovery := "off", ""
	if w.verifyAfter != 0 {
		verifyAfter = w.verifyAfter.String()
	}
	if w.recovers {
		recovery = "recover: {realm: access.example}"
	}
	text := fmt.Sprintf(configuration, entries[0], entries[1], w.grace, w.hold, verifyAfter, recovery)
	w.log.printf("relayed: %t; messages disturbed: %.0f%%\n%s", w.relayed, 100*w.faultRate, text)
	w.writeFile("secant.yaml", text)

	var loaded []backend.Options
	keeping := func(kind backend.Kind) backend.Kind {
		return backend.Kind{Name: kind.Name, Options: func() backend.Options {
			loaded = append(loaded, kind.Options())
			return loaded[len(loaded)-1]
		}}
	}
	kinds := []backend.Kind{keeping(nacf.KindWith(w.keepControl)), keeping(clf.Kind())}
	if config, problems := configs.Load(filepath.Join(w.folder, "secant.yaml"), kinds); config == nil {
		w.t.Fatal(problems)
	}
	w.nacfs[0].options, w.nacfs[1].options, w.clf.options = loaded[0], loaded[1], loaded[2]
}

func (w *world) keepControl(_ context.Context, control *nacf.Control) {
	for _, each := range w.nacfs {
		if each.origin.Host == control.Identity() {
			each.control.Store(control)
		}
	}
}

func linesFile() string {
	text := "logical_access_id,user_name,country,street\n"
	for _, line := range lines {
		text += fmt.Sprintf("%s,%s,FR,Rue %s\n", line, userOf(line), line)
	}
	return text
}
