package wire

import "strings"

// Origin is a node's own name and realm.
type Origin struct {
	Host  Identity `cbor:"1,keyasint,omitzero"`
	Realm Realm    `cbor:"2,keyasint,omitzero"`
}

// noStateMaintained is the Auth-Session-State of e2, a2, Ne and SLh.
const noStateMaintained = 1

// maxFailedLength keeps an answer from repeating most of a huge request.
const maxFailedLength = 16 << 10

// BeginAnswer starts, in buffer's storage, an answer that this node gives itself (RFC 6733 sections
// 6.2 and 7.2). Append any further AVPs, then call EndAnswer. The request may be one that Scan refused.
func (r *Request) BeginAnswer(buffer []byte, origin Origin, result Result) Frame {
	header := r.Frame.Header()
	header.Flags &= FlagProxiable
	if result.IsProtocolError() {
		header.Flags |= FlagError
	}
	out := AppendCopy(Begin(buffer, header), r.avp(r.sessionID))
	if !result.IsProtocolError() {
		out = r.appendApplicationAVPs(out)
	}
	out = appendResult(out, result.For(header.Application))
	out = AppendAVP(out, OriginHost, Mandatory, origin.Host)
	return AppendAVP(out, OriginRealm, Mandatory, origin.Realm)
}

// EndAnswer appends the request's Proxy-Info AVPs in their order, and seals the answer.
func (r *Request) EndAnswer(answer Frame) Frame {
	for avp := range r.from(r.proxyInfo).All() {
		if avp.ID() == ProxyInfo && avp.Group().Check() == nil {
			answer = AppendCopy(answer, avp)
		}
	}
	return answer.Seal()
}

// Refuse writes, in buffer's storage, the whole answer that reports the error.
func (r *Request) Refuse(buffer []byte, origin Origin, refusal *Error) Frame {
	return r.EndAnswer(refusal.AppendTo(r.BeginAnswer(buffer, origin, refusal.Result)))
}

// AppendTo appends the error's Error-Message and Failed-AVP, where it has them.
func (e *Error) AppendTo(answer Frame) Frame {
	if e.Message != "" {
		answer = AppendAVP(answer, ErrorMessage, Optional, strings.ToValidUTF8(e.Message, "?"))
	}
	if len(e.Failed) == 0 {
		return answer
	}
	answer, start := BeginGroup(answer, FailedAVP, Mandatory)
	for _, avp := range e.Failed {
		if len(avp) > maxFailedLength {
			avp = NewAVP(avp.ID(), avp.Flags(), "")
		}
		answer = AppendCopy(answer, avp)
	}
	EndGroup(answer, start)
	return answer
}

// appendApplicationAVPs adds what an answer without the E flag needs to fit its command's grammar.
// For other applications than ours, those are the AVPs that an answer repeats from its request.
func (r *Request) appendApplicationAVPs(out Frame) Frame {
	switch application := r.Frame.Application(); application {
	case AppE2, AppNe:
		var start int
		out, start = BeginGroup(out, VendorSpecificApplicationID, Mandatory)
		out = AppendUint32(out, VendorID, Mandatory, uint32(application.Vendor()))
		out = AppendUint32(out, AuthApplicationID, Mandatory, uint32(application))
		EndGroup(out, start)
		return AppendUint32(out, AuthSessionState, Mandatory, noStateMaintained)
	case AppSLh:
		return AppendUint32(out, AuthSessionState, Mandatory, noStateMaintained)
	case AppBase:
		return out
	}
	for avp := range r.Frame.AVPs().All() {
		switch avp.ID() {
		case VendorSpecificApplicationID:
			if avp.Group().Check() == nil {
				out = AppendCopy(out, avp)
			}
		case AuthApplicationID, AcctApplicationID, AuthSessionState,
			ccRequestType, ccRequestNumber, accountingRecordType, accountingRecordNumber:
			if _, ok := avp.Uint32(); ok {
				out = AppendCopy(out, avp)
			}
		}
	}
	return out
}

func appendResult(out Frame, result Result) Frame {
	if result.Vendor() == 0 {
		return AppendUint32(out, ResultCode, Mandatory, result.Code())
	}
	out, start := BeginGroup(out, ExperimentalResult, Mandatory)
	out = AppendUint32(out, VendorID, Mandatory, uint32(result.Vendor()))
	out = AppendUint32(out, ExperimentalResultCode, Mandatory, result.Code())
	EndGroup(out, start)
	return out
}
