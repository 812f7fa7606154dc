package input

import "path/filepath"

// Folder is where a configuration file is.
type Folder string

// Path resolves a file name from that configuration.
func (f Folder) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(string(f), name)
}
