// Package peers keeps the links to adjacent Diameter nodes: it admits and dials them, exchanges
// capabilities and disconnects as in RFC 6733 section 5, watches them as in RFC 3539, and moves
// their messages to and from a Handler without decoding them.
//
// A peer is an identity with its configuration, its mode and RFC 6733's state machine, which runs on one goroutine. A
// Link is one of its connections, with a socket, a reader, a writer, a watchdog and the capabilities exchanged on it.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package peers
