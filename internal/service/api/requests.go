package api

import (
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// DefaultAddress is where commands look for an agent.
const DefaultAddress = "127.0.0.1:9868"

// The bounds on requests. A backup that is restored has a limit of its own in the configuration.
const (
	MaxBody       = 32 << 20  // bytes
	MaxRecords    = 250_000   // in a change
	MaxCells      = 256       // in a record
	MaxRecordSize = 256 << 10 // bytes in its cells; even with quotes doubled, a row of a CSV file can hold them
	DefaultLimit  = 100       // records in a page
	MaxLimit      = 10000
)

// PeerAction is what an operator can do to a peer.
type PeerAction string

// The actions on a peer.
const (
	Disable PeerAction = "disable"
	Drain   PeerAction = "drain"
	Enable  PeerAction = "enable"
)

// ExplainRequest describes a request by its bytes, by their text, or by a name and the flags of `secant explain`.
type ExplainRequest struct {
	// Peer is the link that the request comes on. By default it is the request's Origin-Host.
	Peer    wire.Identity     `json:"peer,omitempty"`
	Message []byte            `json:"message,omitempty"`
	Text    string            `json:"text,omitempty"` // the message or its packet, as `secant explain` reads it from a file
	Request string            `json:"request,omitempty"`
	Flags   map[string]string `json:"flags,omitempty"`
}

// Changed counts the records that a change named. A NACF stands for each of its sessions.
type Changed struct {
	Removed int  `json:"removed"`
	Put     int  `json:"put"`
	Durable bool `json:"durable"`
	// Expired has the positions, from 1, of the records that were not put because they had expired.
	Expired []int `json:"expired,omitempty"`
	// Warnings are about cells that were taken but may be wrong.
	Warnings []input.Problem `json:"warnings,omitempty"`
}

// Code is the kind of a failure.
type Code string

// The kinds of failure.
const (
	CodeBadRequest       Code = "bad_request"
	CodeUnauthorized     Code = "unauthorized"
	CodeForbidden        Code = "forbidden"
	CodeNotFound         Code = "not_found"
	CodeMethodNotAllowed Code = "method_not_allowed"
	CodeNotDurable       Code = "not_durable"
	CodeTooLarge         Code = "too_large"
	CodeInvalid          Code = "invalid"
	CodeReloadFailed     Code = "reload_failed"
	CodeInternal         Code = "internal"
	CodeUnavailable      Code = "unavailable"
)

// Error is the body of every refusal.
type Error struct {
	Code     Code            `json:"code"`
	Message  string          `json:"message"`
	Problems []input.Problem `json:"problems,omitempty"`
}

// Error returns the message, and below it each problem on a line.
func (e *Error) Error() string {
	lines := []string{e.Message}
	for _, each := range e.Problems {
		lines = append(lines, each.String())
	}
	return strings.Join(lines, "\n")
}
