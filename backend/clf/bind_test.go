package clf

import (
	"encoding/binary"
	"testing"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// withAVP appends a vendor's AVP that has no data.
func withAVP(frame wire.Frame, vendor, code uint32, flags byte) wire.Frame {
	frame = append(binary.BigEndian.AppendUint32(frame, code), 0x80|flags, 0, 0, 12)
	return wire.Frame(binary.BigEndian.AppendUint32(frame, vendor)).Seal()
}

func (f *fixture) wantBlamed(answer wire.Frame, code uint32) {
	f.Helper()
	if failed := answer.AVPs().Find(wire.FailedAVP); failed == nil || binary.BigEndian.Uint32(failed.Data()) != code {
		f.Errorf("Failed-AVP is %x, want code %d", failed, code)
	}
}

func TestAnInvalidBindIsRefusedAndChangesNothing(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		for _, on := range []ne.Interface{ne.Ne, ne.A2} {
			bind := ne.Bind{Envelope: from(nacfHost), Interface: on, Binding: ne.Binding{Address: public(home)}}
			f.wantBlamed(f.ask(nacfHost, bind.Encode(), wire.MissingAVP), 302)
			f.wantBlamed(f.ask(nacfHost, withAVP(bind.Encode(), 13019, 302, 0), wire.InvalidAVPValue), 302)
			bind.LogicalAccessID, bind.Ports = "b", ne.Ports{First: 9, Last: 1}
			f.wantBlamed(f.ask(nacfHost, bind.Encode(), wire.InvalidAVPValue), 362)
		}
		f.wantLine(about(home), "a")
	})
}

func TestUnknownAVPs(t *testing.T) {
	const mandatory, code = 0x40, 65000
	run(t, nil, func(f *fixture) {
		bind := ne.Bind{Envelope: from(nacfHost), Binding: ne.Binding{Address: public(home), LogicalAccessID: "a"}}
		udr := e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: public(home)}
		snr := e2.SNR{Envelope: from(afHost), AF: "p-cscf", Address: public(home), Events: e2.Events()}
		f.wantBlamed(f.ask(nacfHost, withAVP(bind.Encode(), 32473, code, mandatory), wire.AVPUnsupported), code)
		f.query(about(home), wire.UserUnknown)
		f.ask(nacfHost, withAVP(bind.Encode(), 32473, code, 0), wire.Success)
		for _, encode := range []func() wire.Frame{udr.Encode, snr.Encode} {
			f.wantBlamed(f.ask(afHost, withAVP(encode(), 32473, code, mandatory), wire.AVPUnsupported), code)
			f.ask(afHost, withAVP(encode(), 32473, code, 0), wire.Success)
			f.ask(afHost, withAVP(encode(), 10415, code, mandatory), wire.Success)
			f.ask(afHost, withAVP(encode(), 13019, code, mandatory), wire.Success)
		}
	})
}

func TestColumnsReachTheAcknowledgementAndTheAnswer(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.reload("logical_access_id,line_identifier,operator_specific_gi,tftp_server,acs_server,sads_id\n"+
			"a,noc=FRA01;lac=1234,zone 7,tftp.example,https://acs.example,sads.example\n", nil)
		for on, sads := range map[ne.Interface]string{ne.Ne: "sads.example", ne.A2: ""} {
			bind := ne.Bind{Envelope: from(nacfHost), Interface: on, Binding: ne.Binding{Address: public(home), LogicalAccessID: "a"}}
			ack, err := ne.ParseBindAnswer(f.ask(nacfHost, bind.Encode(), wire.Success))
			if err != nil || ack.TFTPServer != "tftp.example" || ack.ACSServer != "https://acs.example" || ack.SADSID != sads {
				f.Errorf("acknowledged with %+v, %v", ack, err)
			}
		}
		if got := f.query(about(home), wire.Success).Location; got.LineIdentifier != "noc=FRA01;lac=1234" ||
			got.OperatorSpecific != "zone 7" {
			f.Errorf("location is %+v", got)
		}
	})
}

func TestRecoveryOverA2(t *testing.T) {
	run(t, func(o *options) { o.Recover = &recoverOptions{Host: nacfHost, Interface: ne.A2} }, func(f *fixture) {
		f.replyWith(reporting(ne.Binding{LogicalAccessID: "mobile"}))
		f.wantLine(about(home), "mobile")
		f.reload(edited("6b657973", "6e657773"), nil) // a2 has no mobility parameters
		sent := f.taken()
		if len(sent) != 1 || sent[0].Application() != wire.AppE2 || !ne.IsBindQuery(sent[0]) {
			f.Fatalf("sent %q", sent)
		}
		if query, err := ne.ParseBindQuery(codec.Standard(), sent[0]); err != nil || query.Address != public(home) ||
			query.DestinationHost != nacfHost {
			f.Errorf("sent %+v, %v", query, err)
		}
	})
}
