package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"maps"
	"path"
	"slices"
)

func (r *release) archiveName() string { return "secant_" + r.version + "_linux_" + r.arch }

func (r *release) archive() ([]byte, error) {
	all := files{
		"secant":                   r.binary,
		"man/secant.1":             r.manPage,
		"completions/secant.bash":  r.bash.Bytes(),
		"completions/_secant":      r.zsh.Bytes(),
		"completions/secant.fish":  r.fish.Bytes(),
		"packaging/secant.service": r.packaging["packaging/secant.service"],
		"packaging/secant.yaml":    r.packaging["packaging/secant.yaml"],
	}
	all.add("", r.documents)

	var packed bytes.Buffer
	writer := tar.NewWriter(&packed)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		content := all[name]
		err := writer.WriteHeader(&tar.Header{
			Name: path.Join(r.archiveName(), name), Size: int64(len(content)),
			Mode: int64(modeOf(content)), ModTime: r.date, Uname: "root", Gname: "root",
		})
		if err != nil {
			return nil, err
		}
		if _, err := writer.Write(content); err != nil {
			return nil, err
		}
	}
	if err := writer.Close(); err != nil {
		return nil, err
	}
	return compress(packed.Bytes(), gzip.DefaultCompression), nil
}

func compress(content []byte, level int) []byte {
	// Only a level that does not exist could fail here, since the writes go to memory.
	var compressed bytes.Buffer
	writer, _ := gzip.NewWriterLevel(&compressed, level)
	_, _ = writer.Write(content)
	_ = writer.Close()
	return compressed.Bytes()
}
