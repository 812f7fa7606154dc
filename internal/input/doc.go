// Package input reads what people write: text in any editor's encoding ([NewTextReader]), PEM files, paths,
// addresses, sizes and enumerated values. It collects their faults as [Problems] that name their place, so that
// one run reports them all, and it finds the word that a misspelling meant ([Nearest]). Package csvfile adds CSV.
package input
