// Package peers keeps the links to adjacent Diameter nodes: it admits and dials them, exchanges
// capabilities and disconnects as in RFC 6733 section 5, watches them as in RFC 3539, and moves
// their messages to and from a Handler without decoding them.
//
// Each identity has one goroutine that runs its state machine. An open link adds a reader and a writer.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package peers
