package raw

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Command flags.
const (
	FlagR = 0x80
	FlagP = 0x40
	FlagE = 0x20
	FlagT = 0x10
)

// Applications.
const (
	Gx    = 16777238
	E2    = 16777231
	SLh   = 16777291
	Ne    = 16777326
	Relay = 0xffffffff
)

// Commands, by the name of their request.
const (
	CER = 257
	CCR = 272
	DWR = 280
	DPR = 282
	UDR = 306
	SNR = 308
	PNR = 309
	RIR = 8388622
)

// Result is a Result-Code, or an Experimental-Result with its vendor in the upper 32 bits.
type Result uint64

// Results. Plain numbers serve for the other values of Result-Code.
const (
	Success    Result = 2001
	Unknown    Result = Vendor3GPP<<32 | 5001
	UnknownNe  Result = VendorETSI<<32 | 5001
	NotAllowed Result = Vendor3GPP<<32 | 5101
)

func (r Result) String() string { return ID(r).String() }

const headerLength = 20

// Message is a request or an answer.
type Message struct {
	Flags                byte
	Command, Application uint32
	HopByHop, EndToEnd   uint32
	AVPs
	Wire []byte // as received; nil in a message that the test built
}

// Read reads one message, and checks its version and lengths.
func Read(reader io.Reader) (*Message, error) {
	data := make([]byte, headerLength)
	if _, err := io.ReadFull(reader, data); err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint32(data) & 0xffffff)
	if data[0] != 1 || length < headerLength {
		return nil, malformedError{fmt.Errorf("header % x", data)}
	}
	data = append(data, make([]byte, length-headerLength)...)
	if _, err := io.ReadFull(reader, data[headerLength:]); err != nil {
		return nil, err
	}
	avps, err := parseAVPs(data[headerLength:])
	if err != nil {
		return nil, malformedError{err}
	}
	word := func(i int) uint32 { return binary.BigEndian.Uint32(data[4*i:]) }
	return &Message{data[4], word(1) & 0xffffff, word(2), word(3), word(4), avps, data}, nil
}

type malformedError struct{ error }

// Encode returns the message as it travels.
func (m *Message) Encode() []byte {
	body := m.AVPs.Encode()
	out := make([]byte, 0, headerLength+len(body))
	for _, word := range []uint32{
		1<<24 | uint32(headerLength+len(body)), uint32(m.Flags)<<24 | m.Command, m.Application, m.HopByHop, m.EndToEnd,
	} {
		out = binary.BigEndian.AppendUint32(out, word)
	}
	return append(out, body...)
}

// Is reports whether the flag is set.
func (m *Message) Is(flag byte) bool { return m.Flags&flag != 0 }

// Add appends AVPs, and returns m.
func (m *Message) Add(avps ...AVP) *Message {
	m.AVPs = append(m.AVPs, avps...)
	return m
}

// Set replaces the first AVP with each one's id, or appends it, and returns m.
func (m *Message) Set(avps ...AVP) *Message {
	for _, avp := range avps {
		if i := slices.IndexFunc(m.AVPs, func(old AVP) bool { return old.ID == avp.ID }); i >= 0 {
			m.AVPs[i] = avp
		} else {
			m.Add(avp)
		}
	}
	return m
}

// Remove removes every AVP with this id, and returns m.
func (m *Message) Remove(id ID) *Message {
	m.AVPs = slices.DeleteFunc(m.AVPs, func(avp AVP) bool { return avp.ID == id })
	return m
}

// Result returns an answer's Result-Code, else its Experimental-Result.
func (m *Message) Result() Result {
	if m.Has(ResultCode) {
		return Result(m.Number(ResultCode))
	}
	members := m.Find(ExperimentalResult).Members()
	return Result(members.Number(VendorID))<<32 | Result(members.Number(ExperimentalResultCode))
}

func (m *Message) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "command %d, application %d, flags %#02x, hop-by-hop %#x, end-to-end %#x",
		m.Command, m.Application, m.Flags, m.HopByHop, m.EndToEnd)
	if !m.Is(FlagR) {
		fmt.Fprintf(&text, ", result %v", m.Result())
	}
	for _, avp := range m.AVPs {
		fmt.Fprintf(&text, "\n  %v: %.100q", avp.ID, avp.Data)
	}
	return text.String()
}
