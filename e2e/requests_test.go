package e2e

import "github.com/secant-dra/secant/e2e/internal/raw"

const (
	accessRealm = "access.example"
	coreRealm   = "core.example"

	connectivityLost = 1
	eventLogon       = 0
	eventLogoff      = 10
)

func publicAddress(address string) raw.AVP { return raw.Address(address, "public") }

func bindRequest(from raw.Node, address, line string) *raw.Message {
	return from.Request(raw.Ne, raw.PNR, accessRealm, publicAddress(address), raw.Text(raw.LogicalAccessID, line))
}

func unbindRequest(from raw.Node, address string) *raw.Message {
	return from.Request(raw.Ne, raw.PNR, accessRealm, publicAddress(address), raw.Number(raw.IPConnectivityStatus, connectivityLost))
}

func afRequest(from raw.Node, command uint32, avps ...raw.AVP) *raw.Message {
	return from.Request(raw.E2, command, accessRealm, raw.Text(raw.AFApplicationIdentifier, "p-cscf")).Set(avps...)
}

func subscribeRequest(from raw.Node, key raw.AVP, events ...uint32) *raw.Message {
	request := afRequest(from, raw.SNR, key, raw.Number(raw.SubsReqType, 0))
	for _, event := range events {
		request.Add(raw.Number(raw.EventType, event))
	}
	return request
}
