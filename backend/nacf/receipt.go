package nacf

import (
	"errors"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const (
	// receiptWait is how long a Go call waits for some node to try its report.
	receiptWait = 15 * time.Second
	// receiptLifetime is ample for every node to have seen a receipt.
	receiptLifetime = time.Minute
)

// receipt brings the outcome of a report from the node that sent it to the one whose Go call awaits it.
type receipt struct {
	Sent    report      `cbor:"1,keyasint,omitzero"`
	Answer  wire.Frame  `cbor:"2,keyasint,omitzero"`
	Refusal wire.Result `cbor:"3,keyasint,omitzero"` // zero unless the failure was an answer
	Failure string      `cbor:"4,keyasint,omitzero"`
	Expires time.Time   `cbor:"5,keyasint,omitzero"`
}

var (
	receiptsByExpiry = store.NewIndex("expiry", func(k store.Key, r *receipt) store.Key { return sweep.ExpiryKey(k, r.Expires) })
	receipts         = store.NewTable("receipts", func(k store.Key, r *receipt) store.Key {
		return k.Uint64(r.Sent.Sequence)
	}, receiptsByExpiry)
)

func newReceipt(sent *report, result outcome) *receipt {
	made := &receipt{Sent: *sent, Answer: result.answer, Expires: time.Now().Add(receiptLifetime)}
	if result.failure != nil {
		made.Failure = result.failure.Error()
	}
	if refusal := new(wire.Error); errors.As(result.failure, &refusal) {
		made.Refusal = refusal.Result
	}
	return made
}

func (r *receipt) outcome() outcome {
	switch {
	case r.Refusal != 0:
		return outcome{failure: notTaken(r.Refusal)}
	case r.Failure != "":
		return outcome{failure: errors.New(r.Failure)}
	default:
		return outcome{answer: r.Answer}
	}
}

func notTaken(result wire.Result) error {
	return &wire.Error{Result: result, Message: "the report was not taken"}
}
