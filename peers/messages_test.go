package peers

import (
	"strings"

	"github.com/secant-dra/secant/wire"
)

func text(id wire.AVPID, value string) wire.AVP { return wire.NewAVP(id, wire.Mandatory, value) }

func number(id wire.AVPID, value uint32) wire.AVP {
	return wire.AppendUint32(wire.AVP(nil), id, wire.Mandatory, value)
}

func vendorApp(members ...wire.AVP) wire.AVP {
	var data []byte
	for _, member := range members {
		data = wire.AppendCopy(data, member)
	}
	return wire.NewAVP(260, wire.Mandatory, data)
}

func app(id wire.Application) wire.AVP { return number(wire.AuthApplicationID, uint32(id)) }

func origin(identity string, more ...wire.AVP) []wire.AVP {
	return append([]wire.AVP{text(wire.OriginHost, identity), text(wire.OriginRealm, "example")}, more...)
}

func build(header wire.Header, avps []wire.AVP) wire.Frame {
	frame := wire.Begin(nil, header)
	for _, avp := range avps {
		frame = wire.AppendCopy(frame, avp)
	}
	return frame.Seal()
}

func message(command wire.Command, avps ...wire.AVP) wire.Frame {
	return build(wire.Header{Flags: wire.FlagRequest, Command: command, HopByHop: 7, EndToEnd: 9}, avps)
}

func cerAVPs(identity string, more ...wire.AVP) []wire.AVP {
	return append(origin(identity, text(257, "\x00\x01\x7f\x00\x00\x01"), number(266, 0), text(269, "test")), more...)
}

func cer(identity string, more ...wire.AVP) wire.Frame {
	return message(wire.CapabilitiesExchange, cerAVPs(identity, more...)...)
}

func dpr(cause uint32) wire.Frame {
	return message(wire.DisconnectPeer, origin("any.example", number(273, cause))...)
}

func answerTo(request wire.Frame, identity string, result wire.Result, more ...wire.AVP) wire.Frame {
	header := request.Header()
	header.Flags = 0
	return build(header, append(origin(identity, number(wire.ResultCode, result.Code())), more...))
}

// query returns an application's request of this many bytes.
func query(size int) wire.Frame {
	return message(wire.UserData, text(wire.SessionID, strings.Repeat("\xff", size-wire.HeaderLength-8)))
}

func numbers(avps wire.Group, id wire.AVPID) []uint32 {
	var values []uint32
	for avp := range avps.All() {
		if value, ok := avp.Uint32(); ok && avp.ID() == id {
			values = append(values, value)
		}
	}
	return values
}
