package codec

import (
	"bytes"
	"embed"
	"fmt"
	"strings"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/secant-dra/secant/wire"
)

//go:embed dictionaries/*.xml
var builtIn embed.FS

var standard = sync.OnceValue(func() *Dictionary {
	dictionary, err := build(nil)
	if err != nil {
		panic(err) // only a broken embedded file can do this
	}
	return dictionary
})

// Standard returns the built-in dictionary: the base protocol, e2, a2, Ne, SLh, and the AVPs that an
// agent reads in any application.
func Standard() *Dictionary { return standard() }

// Load returns the built-in dictionary plus files in go-diameter's XML. What is defined twice keeps
// its first type, flags and grammar, and gains the later names and enumerated values.
func Load(files ...string) (*Dictionary, error) {
	if len(files) == 0 {
		return Standard(), nil
	}
	extra, err := readFiles(files)
	if err != nil {
		return nil, err
	}
	return build(extra)
}

func build(extra []*dict.App) (*Dictionary, error) {
	parser, err := dict.NewParser()
	if err != nil {
		return nil, err
	}
	for _, name := range []string{"base", "routing", "e2", "ne", "slh"} {
		text, err := builtIn.ReadFile("dictionaries/" + name + ".xml")
		if err != nil {
			return nil, err
		}
		if err := parser.Load(bytes.NewReader(text)); err != nil {
			return nil, fmt.Errorf("dictionary %s: %w", name, err)
		}
	}
	d := &Dictionary{
		maxDepth: DefaultMaxDepth,
		avps:     map[wire.AVPID]*definition{}, names: map[string]wire.AVPID{}, commands: map[commandKey]*command{},
	}
	d.add(parser.Apps())
	d.add(extra)
	return d, nil
}

// add indexes the applications. An AVP belongs to all of them, wherever it is defined.
func (d *Dictionary) add(applications []*dict.App) {
	var added []*dict.AVP
	for _, application := range applications {
		for _, avp := range application.AVP {
			if d.addAVP(avp) {
				added = append(added, avp)
			}
		}
	}
	// Rules go by name, and may name an AVP of a later file.
	for _, avp := range added {
		d.avps[idOf(avp)].members = d.grammarOf(avp.Data.Rule)
	}
	for _, application := range applications {
		for _, entry := range application.Command {
			key := commandKey{wire.Application(application.ID), wire.Command(entry.Code)}
			if d.commands[key] == nil {
				d.commands[key] = &command{name: entry.Name, request: d.grammarOf(entry.Request.Rule)}
			}
		}
	}
}

func idOf(avp *dict.AVP) wire.AVPID { return wire.NewAVPID(avp.Code, wire.Vendor(avp.VendorID)) }

func (d *Dictionary) addAVP(avp *dict.AVP) (isNew bool) {
	id, name := idOf(avp), strings.ToLower(avp.Name)
	if _, taken := d.names[name]; !taken {
		d.names[name] = id
	}
	known, repeated := d.avps[id]
	if !repeated {
		known = &definition{name: avp.Name, kind: avp.Data.Type, typeName: avp.Data.TypeName}
		if strings.Contains(avp.Must, "M") {
			known.flags = wire.Mandatory
		}
		d.avps[id] = known
	}
	known.values = append(known.values, avp.Data.Enum...)
	return !repeated
}

// grammarOf skips names that no file defines: published dictionaries have many, "AVP" among them.
func (d *Dictionary) grammarOf(rules []*dict.Rule) grammar {
	var resolved grammar
	for _, written := range rules {
		id, ok := d.names[strings.ToLower(written.AVP)]
		if !ok || resolved.index(id) >= 0 {
			continue
		}
		least := 0
		if written.Required {
			least = max(1, written.Min)
		}
		resolved = append(resolved, rule{id: id, least: least, most: written.Max})
	}
	return resolved
}
