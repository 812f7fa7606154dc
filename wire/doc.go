// Package wire reads and writes Diameter frames in place (RFC 6733 sections 3 and 4).
//
// Nothing here needs a dictionary, and nothing allocates for a well-formed message. The packages
// below it decode whole messages into typed values.
package wire
