// Package input reads what people write: text in any editor's encoding, PEM files, sizes and enumerated values.
// It collects what is wrong with them as problems that name their place, so that one run reports them all.
package input
