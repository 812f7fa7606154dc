package telemetry

import (
	"context"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

// tracer turns a sample of finished transactions into spans. Of a message it reads only the header
// and the result: even a Session-Id or an Error-Message may name a subscriber.
type tracer struct {
	*queue
	share      atomic.Uint64 // the bits of a float64
	provider   *sdktrace.TracerProvider
	stop, done chan struct{}
}

func newTracer(exporter sdktrace.SpanExporter, res *resource.Resource) *tracer {
	t := &tracer{queue: newQueue(), stop: make(chan struct{}), done: make(chan struct{})}
	// Wants has sampled already. Blocking leaves the dropping to our queue, which drops whole traces and counts them.
	t.provider = sdktrace.NewTracerProvider(sdktrace.WithResource(res), sdktrace.WithSampler(sdktrace.AlwaysSample()),
		sdktrace.WithBatcher(exporter, sdktrace.WithBlocking()))
	return t
}

func (t *tracer) setShare(share float64) { t.share.Store(math.Float64bits(share)) }

// Wants samples before anything is copied, so that other requests cost one random number.
func (t *tracer) Wants(*wire.Request, wire.Identity) bool {
	return rand.Float64() < math.Float64frombits(t.share.Load())
}

// run returns once stop is closed and the queue is empty, or when ctx ends.
func (t *tracer) run(ctx context.Context) {
	defer close(t.done)
	spans := t.provider.Tracer(scope)
	for ctx.Err() == nil {
		select {
		case transaction := <-t.waiting:
			t.release(transaction)
			recordSpans(ctx, spans, transaction)
		case <-t.stop:
			if len(t.waiting) == 0 {
				return
			}
		}
	}
}

func (t *tracer) shutdown(ctx context.Context) error {
	close(t.stop)
	select {
	case <-t.done:
	case <-ctx.Done():
	}
	return t.provider.Shutdown(ctx)
}

func recordSpans(ctx context.Context, spans trace.Tracer, transaction *observe.Transaction) {
	request := transaction.Request.Frame
	name := request.Application().String() + " " + request.Command().String()
	ctx, root := spans.Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(transaction.Request.Time),
		trace.WithAttributes(
			label("diameter.peer", transaction.Client),
			attribute.Int64("diameter.application", int64(request.Application())),
			attribute.Int64("diameter.command", int64(request.Command())),
			label("secant.route", transaction.Route),
			label("secant.action", transaction.Action),
			attribute.Int("secant.candidates", len(transaction.Candidates)),
			label("secant.answered_by", answeredBy(transaction.Own)),
		))
	for i, attempt := range transaction.Attempts {
		_, child := spans.Start(ctx, name, trace.WithSpanKind(trace.SpanKindClient), trace.WithTimestamp(attempt.Request.Time),
			trace.WithAttributes(label("diameter.peer", attempt.Server), attribute.Int("secant.attempt", i+1)))
		if attempt.Link != "" && !attempt.Link.Equal(attempt.Server) {
			child.SetAttributes(label("secant.via", attempt.Link))
		}
		if attempt.Failure != "" {
			child.SetAttributes(label("error.type", attempt.Failure))
			child.SetStatus(codes.Error, string(attempt.Failure))
		}
		endSpan(child, attempt.Request, attempt.Answer)
	}
	endSpan(root, transaction.Request, transaction.Answer)
}

func endSpan(span trace.Span, request, answer observe.Message) {
	if len(answer.Frame) >= wire.HeaderLength {
		result := answer.Frame.Result()
		span.SetAttributes(attribute.Int64("diameter.result", int64(result.Code())),
			attribute.Int64("diameter.result_vendor", int64(result.Vendor())))
		if observe.ClassOf(result) == observe.Failed {
			span.SetStatus(codes.Error, result.String())
		}
	}
	if answer.Time.Before(request.Time) {
		answer.Time = request.Time // it was never sent
	}
	span.End(trace.WithTimestamp(answer.Time))
}
