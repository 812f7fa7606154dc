// Package render turns any frame, even a malformed one, into a tree that people can read.
package render

import (
	"fmt"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Message is a frame with everything named. String gives it as text, and encoding/json as JSON.
type Message struct {
	Command       string           `json:"command"` // such as UDA
	Name          string           `json:"name,omitempty"`
	CommandCode   wire.Command     `json:"command_code"`
	Application   string           `json:"application"`
	ApplicationID wire.Application `json:"application_id"`
	Flags         string           `json:"flags"` // those of R, P, E and T that are set
	HopByHop      wire.HopByHop    `json:"hop_by_hop"`
	EndToEnd      wire.EndToEnd    `json:"end_to_end"`
	Result        *Result          `json:"result,omitempty"`
	AVPs          []AVP            `json:"avps"`
	Fault         string           `json:"fault,omitempty"`
}

// Result is an answer's Result-Code or Experimental-Result.
type Result struct {
	Code   uint32      `json:"code"`
	Vendor wire.Vendor `json:"vendor,omitempty"`
	Name   string      `json:"name,omitempty"`
}

// AVP is one node of the tree. Value is as people read it, but is not escaped for a terminal.
type AVP struct {
	Name    string      `json:"name"`
	Code    uint32      `json:"code"`
	Vendor  wire.Vendor `json:"vendor,omitempty"`
	Flags   string      `json:"flags"` // those of V and M that are set
	Value   string      `json:"value,omitempty"`
	Number  *int64      `json:"number,omitempty"` // of a 32-bit integer, named or not
	Members []AVP       `json:"avps,omitempty"`
	Fault   string      `json:"fault,omitempty"`
}

// Frame returns the tree of a message.
func Frame(dictionary *codec.Dictionary, frame wire.Frame) Message {
	if len(frame) < wire.HeaderLength {
		return Message{
			Command: "?", Application: "?", AVPs: []AVP{}, Fault: fmt.Sprintf("%d bytes are too few for a header", len(frame)),
		}
	}
	header := frame.Header()
	m := Message{
		Command: header.Command.AnswerName(), CommandCode: header.Command,
		Application: header.Application.String(), ApplicationID: header.Application,
		Flags: letters(uint8(header.Flags), "RPET"), HopByHop: header.HopByHop, EndToEnd: header.EndToEnd,
	}
	direction := "-Answer"
	if frame.IsRequest() {
		m.Command, direction = header.Command.String(), "-Request"
	} else if result := frame.Result(); result != 0 {
		m.Result = &Result{result.Code(), result.Vendor(), result.Name()}
	}
	if name := dictionary.CommandName(header.Application, header.Command); name != "" {
		m.Name = name + direction
	}
	m.AVPs = members(dictionary, frame.AVPs(), 0)
	if frame.Length() != len(frame) {
		m.Fault = fmt.Sprintf("the header states %d bytes, and there are %d", frame.Length(), len(frame))
	} else if err := frame.Check(); err != nil {
		m.Fault = err.Message
	}
	return m
}

// members leaves out whatever follows a wrong length: nobody can tell what secrets it holds.
func members(dictionary *codec.Dictionary, group wire.Group, depth int) []AVP {
	nodes := []AVP{}
	for avp := range group.All() {
		id := avp.ID()
		node := AVP{Name: nameOf(dictionary, id), Code: id.Code(), Vendor: id.Vendor(), Flags: letters(uint8(avp.Flags()), "VM")}
		isGroup := typeOf(dictionary, id) == datatype.GroupedType
		switch {
		case isSecret(id, node.Name), !isGroup && holdsSecret(avp.Data(), dictionary.MaxDepth()):
			node.Value = fmt.Sprintf("(%d bytes withheld)", len(avp.Data()))
		case !isGroup:
			node.describe(dictionary, avp, group)
		case depth >= dictionary.MaxDepth():
			node.Fault = "nested too deep to show"
		default:
			node.Members = members(dictionary, avp.Group(), depth+1)
			if err := avp.Group().Check(); err != nil {
				node.Fault = err.Message
			}
		}
		nodes = append(nodes, node)
	}
	return nodes
}

// letters names the set flags, from the top bit down.
func letters(flags uint8, names string) string {
	var set strings.Builder
	for i := range len(names) {
		if flags&(0x80>>i) != 0 {
			set.WriteByte(names[i])
		}
	}
	return set.String()
}
