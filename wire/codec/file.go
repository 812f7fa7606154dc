package codec

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// readFiles reports the first fault of each file.
func readFiles(paths []string) ([]*dict.App, error) {
	var applications []*dict.App
	var faults []error
	for _, path := range paths {
		found, err := readFile(path)
		applications, faults = append(applications, found...), append(faults, err)
	}
	return applications, errors.Join(faults...)
}

func readFile(path string) ([]*dict.App, error) {
	text, err := os.ReadFile(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, err
	}
	text, err = toUTF8(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	file := fileReader{decoder: xml.NewDecoder(bytes.NewReader(text))}
	file.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	if err := file.read(); err != nil {
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, fmt.Errorf("%s:%d: %s", path, syntax.Line, syntax.Msg)
		}
		if number, ok := errors.AsType[*strconv.NumError](err); ok {
			expected := "a whole number of 32 bits"
			if number.Func == "ParseBool" {
				expected = "true or false"
			}
			err = fmt.Errorf("%q is not %s", number.Num, expected)
		}
		return nil, fmt.Errorf("%s:%d: %w", path, file.line, err)
	}
	return file.applications, nil
}

func toUTF8(text []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil || utf8.Valid(text) {
		return text, err
	}
	return charmap.Windows1252.NewDecoder().Bytes(text)
}

// fileReader takes one definition at a time, since dict.Parser's errors have no line.
type fileReader struct {
	decoder      *xml.Decoder
	line         int
	applications []*dict.App
}

func (f *fileReader) read() error {
	for {
		f.line, _ = f.decoder.InputPos()
		token, err := f.decoder.Token()
		if errors.Is(err, io.EOF) {
			if len(f.applications) == 0 {
				return errors.New("no <application> in the file: expected a dictionary in go-diameter's XML")
			}
			return nil
		}
		if start, ok := token.(xml.StartElement); ok {
			err = f.element(start)
		}
		if err != nil {
			return err
		}
	}
}

func (f *fileReader) element(start xml.StartElement) error {
	switch name := start.Name.Local; {
	case name == "diameter":
		return nil
	case name == "application":
		id, err := strconv.ParseUint(attribute(start, "id"), 10, 32)
		f.applications = append(f.applications,
			&dict.App{ID: uint32(id), Type: attribute(start, "type"), Name: attribute(start, "name")})
		return err
	case name == "vendor":
		return f.decoder.Skip() // AVPs give their vendors by number
	case len(f.applications) == 0:
		return fmt.Errorf("unexpected <%s>: expected go-diameter's XML, with <application> inside <diameter>", name)
	case name == "command":
		return f.command(start)
	case name == "avp":
		return f.avp(start)
	default:
		return f.decoder.Skip()
	}
}

func (f *fileReader) command(start xml.StartElement) error {
	const greatestCode = 1<<24 - 1
	entry := &dict.Command{}
	if err := f.decoder.DecodeElement(entry, &start); err != nil {
		return err
	}
	if attribute(start, "code") == "" || entry.Code > greatestCode {
		return fmt.Errorf("a <command> needs a code, up to %d", greatestCode)
	}
	application := f.applications[len(f.applications)-1]
	application.Command = append(application.Command, entry)
	return nil
}

func (f *fileReader) avp(start xml.StartElement) error {
	if attribute(start, "name") == "" || attribute(start, "code") == "" {
		return errors.New("an <avp> needs a name and a code")
	}
	avp := &dict.AVP{}
	if err := f.decoder.DecodeElement(avp, &start); err != nil {
		return err
	}
	kind, known := datatype.Available[avp.Data.TypeName]
	if !known {
		return fmt.Errorf("AVP %q: %q is not a data type: expected one of %s",
			avp.Name, avp.Data.TypeName, strings.Join(slices.Sorted(maps.Keys(datatype.Available)), ", "))
	}
	avp.Data.Type = kind
	application := f.applications[len(f.applications)-1]
	application.AVP = append(application.AVP, avp)
	return nil
}

func attribute(element xml.StartElement, name string) string {
	for _, attr := range element.Attr {
		if attr.Name.Local == name {
			return strings.TrimSpace(attr.Value)
		}
	}
	return ""
}
