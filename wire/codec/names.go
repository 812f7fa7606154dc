package codec

import "slices"

// Names returns the name of every AVP, sorted.
func (d *Dictionary) Names() []string {
	names := make([]string, 0, len(d.avps))
	for _, known := range d.avps {
		names = append(names, known.name)
	}
	slices.Sort(names)
	return names
}
