package raw

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
)

// Node is who a scripted peer claims to be.
type Node struct {
	Host         string
	Realm        string   // default: Host without its first label
	Applications []uint32 // default: e2, Ne and SLh
}

func (n Node) origin() AVPs {
	_, parent, _ := strings.Cut(n.Host, ".")
	return AVPs{Text(OriginHost, n.Host), Text(OriginRealm, cmp.Or(n.Realm, parent))}
}

// Capabilities returns what a CER and a CEA hold after the origin.
func (n Node) Capabilities() AVPs {
	avps := AVPs{Bytes(HostIPAddress, 0, 1, 127, 0, 0, 1), Number(VendorID, 0), {ID: ProductName, Data: []byte("script")}}
	applications := n.Applications
	if applications == nil {
		applications = []uint32{E2, Ne, SLh}
	}
	for _, application := range applications {
		avps = append(avps, applicationAVP(application))
	}
	return avps
}

func applicationAVP(application uint32) AVP {
	id := Number(AuthApplicationID, application)
	vendor, known := map[uint32]uint32{E2: VendorETSI, Ne: VendorITU, SLh: Vendor3GPP, Gx: Vendor3GPP}[application]
	if !known {
		return id
	}
	return Group(VendorSpecificApplicationID, Number(VendorID, vendor), id)
}

// Base returns a CER, DWR or DPR with the origin and these AVPs.
func (n Node) Base(command uint32, avps ...AVP) *Message {
	id := rand.Uint32()
	return &Message{Flags: FlagR, Command: command, HopByHop: ^id, EndToEnd: id, AVPs: append(n.origin(), avps...)}
}

// Request returns a proxiable request to the realm, with fresh ids and the AVPs that all requests need.
func (n Node) Request(application, command uint32, realm string, avps ...AVP) *Message {
	request := n.Base(command, Text(DestinationRealm, realm))
	request.Flags, request.Application = FlagR|FlagP, application
	session := Text(SessionID, fmt.Sprintf("%s;1;%d", n.Host, request.EndToEnd))
	request.AVPs = append(AVPs{session, applicationAVP(application), Number(AuthSessionState, 1)}, request.AVPs...)
	return request.Add(avps...)
}

// Answer returns the node's answer to a request.
func (n Node) Answer(request *Message, result Result, avps ...AVP) *Message {
	answer := &Message{
		Flags: request.Flags & FlagP, Command: request.Command, Application: request.Application,
		HopByHop: request.HopByHop, EndToEnd: request.EndToEnd, AVPs: request.All(SessionID),
	}
	if result/1000 == 3 {
		answer.Flags |= FlagE
	} else if request.Application != 0 {
		answer.Add(applicationAVP(request.Application), Number(AuthSessionState, 1))
	}
	if vendor := uint32(result >> 32); vendor != 0 {
		answer.Add(Group(ExperimentalResult, Number(VendorID, vendor), Number(ExperimentalResultCode, uint32(result))))
	} else {
		answer.Add(Number(ResultCode, uint32(result)))
	}
	return answer.Add(n.origin()...).Add(avps...).Add(request.All(ProxyInfo)...)
}
