package peers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// cause says why a link closed, or why a connection never became one.
type cause string

// Why a connection never became a link.
const (
	causeDialFailed          cause = "dial_failed"
	causeHandshakeTimeout    cause = "handshake_timeout"
	causeUnexpectedMessage   cause = "unexpected_message"
	causeBadCapabilities     cause = "malformed_capabilities"
	causeUnknownPeer         cause = "unknown_peer"
	causeAddressNotAllowed   cause = "address_not_allowed"
	causeOwnIdentity         cause = "own_identity"
	causeWrongIdentity       cause = "wrong_identity"
	causeNoCommonApplication cause = "no_common_application"
	causeNoCommonSecurity    cause = "no_common_security"
	causeRefusedByPeer       cause = "refused_by_peer"
	causeDuplicate           cause = "duplicate_connection"
	causeTLSFailed           cause = "tls_failed"
	causeTLSRequired         cause = "tls_required"
	causeWrongCertificate    cause = "wrong_certificate"
	causeTooManyHandshakes   cause = "too_many_handshakes"
	causeTooManyLinks        cause = "too_many_links"
	causeStarting            cause = "starting"
	causeElection            cause = "election"
)

// Why a link closed. Some of these can also end a handshake.
const (
	causeClosedByPeer    cause = "closed_by_peer"
	causeConnectionError cause = "connection_error"
	causeBrokenFraming   cause = "broken_framing"
	causeMessageTooLarge cause = "message_too_large"
	causeWatchdog        cause = "watchdog_timeout"
	causeBacklog         cause = "peer_not_reading"
	causePeerRestarted   cause = "peer_restarted"
	causePeerRebooting   cause = "peer_rebooting"
	causePeerBusy        cause = "peer_busy"
	causePeerUnwilling   cause = "peer_does_not_want_to_talk"
	causeShutdown        cause = "shutdown"
	causeRemoved         cause = "removed"
	causeReconfigured    cause = "reconfigured"
	causeDisabled        cause = "disabled"
)

// isFailure reports whether the cause is anything but an orderly end.
func (c cause) isFailure() bool {
	switch c {
	case causeElection, causePeerRestarted, causePeerRebooting, causePeerBusy, causePeerUnwilling:
		return false
	default:
		return !c.isOurs()
	}
}

// isOurs reports whether we chose to end the link, and so send the DPR.
func (c cause) isOurs() bool {
	return c == causeShutdown || c == causeRemoved || c == causeReconfigured || c == causeDisabled
}

// isAbrupt reports whether what is still queued can no longer be delivered.
func (c cause) isAbrupt() bool {
	return c == causeConnectionError || c == causeWatchdog || c == causeBacklog || c == causePeerRestarted
}

func (c cause) level() slog.Level {
	if c.isFailure() {
		return slog.LevelWarn
	}
	return slog.LevelInfo
}

// reason is a cause with its details, which say what to do next where the operator can act.
type reason struct {
	cause   cause
	detail  string
	refusal *wire.Error // for the CEA, if a CER is refused; it may say less than detail
}

func (c cause) because(format string, args ...any) *reason {
	return &reason{cause: c, detail: fmt.Sprintf(format, args...)}
}

// answering returns a copy of the reason with the error for the CEA.
func (e reason) answering(result wire.Result, format string, args ...any) *reason {
	e.refusal = wire.Errorf(result, format, args...)
	return &e
}

func (e *reason) attrs(more ...slog.Attr) []slog.Attr {
	return append([]slog.Attr{slog.String("cause", string(e.cause)), slog.String("detail", e.detail)}, more...)
}

func isTLSFailure(err error) bool {
	_, is := errors.AsType[*transport.TLSError](err)
	return is
}

// ioFailure explains the failure of a read or a write.
func ioFailure(err error) *reason {
	if errors.Is(err, io.EOF) {
		return causeClosedByPeer.because("the peer closed the connection without a DPR; its log may say why")
	}
	if isTLSFailure(err) {
		return causeTLSFailed.because("%v", err)
	}
	return causeConnectionError.because("%v", err)
}

// peerLog starts each line with the peer's name.
type peerLog struct {
	name   wire.Identity // as spelt by the entry or the CER that started the peer's machine
	logger *slog.Logger
}

func (p peerLog) log(level slog.Level, message string, attrs ...slog.Attr) {
	p.logger.LogAttrs(context.Background(), level, message, slices.Insert(attrs, 0, slog.String("peer", string(p.name)))...)
}
