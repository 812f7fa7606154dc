package e2e

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// startWithSession runs a CLF whose store holds one session, and returns the paths of its configuration and folder.
func startWithSession(t *testing.T) (agent *harness.Agent, config, folder string) {
	t.Helper()
	config = harness.WriteConfig(t, durableCLF, nil)
	agent = harness.StartFile(t, config)
	nacf := dialAs(t, agent, "nacf.access.example")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "the-right-line")), raw.Success)
	return agent, config, filepath.Join(filepath.Dir(config), "data")
}

func wantStoredSession(t *testing.T, agent *harness.Agent) {
	t.Helper()
	af := dialAs(t, agent, "af.ims.example")
	wantTexts(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.1"))), raw.LogicalAccessID, "the-right-line")
}

func wantNoStart(t *testing.T, config, want string) {
	t.Helper()
	run := harness.Run(t, "run", "-c", config)
	status := run.Wait()
	if status != 1 || !strings.Contains(run.Stderr(), want) || !strings.Contains(run.Stderr(), "clf.access.example") {
		t.Errorf("exit status %d, want 1 with the backend's name and %q", status, want)
	}
}

func TestAFolderThatIsHeldIsRefused(t *testing.T) {
	t.Parallel()
	holder, config, folder := startWithSession(t)
	wantNoStart(t, config, folder+" is held by another process")
	if status := harness.Run(t, "check", "-c", config).Wait(); status != 0 {
		t.Errorf("check beside a running agent: exit status %d, want 0", status)
	}
	wantStoredSession(t, holder)
}

func TestAStoreThatCannotBeTrustedIsRefusedAndKept(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	agent, config, folder := startWithSession(t)
	agent.Stop()
	file := filepath.Join(folder, "records.db")
	read := func() []byte { return harness.ReadFile(t, file) }
	write := func(content []byte) {
		harness.WriteFile(t, file, content)
	}
	intact := read()
	setFormatVersion(t, file, 23)

	for name, c := range map[string]struct {
		content []byte
		want    string
	}{
		"a newer format":   {read(), "has format version 23"},
		"emptied":          {nil, "is damaged"},
		"cut short":        {intact[:3*os.Getpagesize()], "is damaged"},
		"zeroed":           {make([]byte, len(intact)), "is damaged"},
		"another file":     {[]byte(durableCLF), "is damaged"},
		"a changed record": {bytes.ReplaceAll(intact, []byte("right"), []byte("wrong")), "is damaged"},
	} {
		write(c.content)
		t.Run(name, func(t *testing.T) { wantNoStart(t, config, file+" "+c.want) })
		if !bytes.Equal(read(), c.content) {
			t.Errorf("%s: the file was changed", name)
		}
	}
	write(intact)
	wantStoredSession(t, harness.StartFile(t, config))
}

// setFormatVersion writes a header that holds only a version, which CBOR has in one byte up to 23.
func setFormatVersion(t *testing.T, file string, version byte) {
	t.Helper()
	db, err := bbolt.Open(file, 0o600, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	key, header := []byte("header"), []byte{0xa1, 1, version}
	table := crc32.MakeTable(crc32.Castagnoli)
	sealed := binary.BigEndian.AppendUint32(header, crc32.Update(crc32.Checksum(key, table), table, header))
	if err := db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("_store")).Put(key, sealed) }); err != nil {
		t.Fatal(err)
	}
}
