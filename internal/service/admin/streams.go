package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/trace"
	"github.com/secant-dra/secant/internal/store/dataset"
)

func (s *Server) trace(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "peer", "user", "address", "result")
	if err != nil {
		return err
	}
	filter, err := trace.ParseFilter(values)
	if err != nil {
		return refuse(api.CodeBadRequest, "%v", err)
	}
	running := s.service.Agent()
	plan := running.Plan()
	outline := plan.Outline()
	subscription := trace.Subscribe(outline.Origin.Host, filter)
	subscription.Follow(r.Context(), func() (sets []dataset.Set) {
		for _, each := range running.Plan().Outline().Backends {
			sets = append(sets, SetsOf(running.Backend(each.Identity))...)
		}
		return sets
	})
	defer running.Watch(subscription)()

	// A reader may pause for as long as it likes: it only loses events.
	control := http.NewResponseController(w)
	if err := control.SetWriteDeadline(time.Time{}); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	for encoder := json.NewEncoder(w); r.Method != http.MethodHead; {
		if subscription.Idle() {
			if err := control.Flush(); err != nil {
				break
			}
		}
		if current := running.Plan(); current != plan {
			plan, outline = current, current.Outline()
		}
		// The stream ends if a reload has replaced its token.
		event, err := subscription.Next(r.Context(), outline.Dictionary)
		if err != nil || s.checkToken(r) != nil {
			break
		}
		if err := encoder.Encode(event); err != nil {
			break
		}
	}
	return nil
}

func (s *Server) archiver(r *http.Request) (archiver dataset.Archiver, durable bool, err error) {
	found, err := s.backend(r)
	if err != nil {
		return nil, false, err
	}
	archiver, is := found.(dataset.Archiver)
	if !is {
		return nil, false, refuse(api.CodeNotFound, "backend %s has no store to back up", r.PathValue("identity"))
	}
	return archiver, slices.ContainsFunc(SetsOf(found), func(set dataset.Set) bool { return set.Describe().Durable }), nil
}

// transfer is a body of any length, which fails when it stalls or its context ends.
type transfer struct {
	ctx         context.Context
	setDeadline func(time.Time) error
	bytes       int64
	err         error
}

// watch interrupts a blocked read or write when the context ends, so that it cannot keep a store from closing.
func (t *transfer) watch() (stop func() bool) {
	return context.AfterFunc(t.ctx, func() { _ = t.setDeadline(time.Now()) })
}

func (t *transfer) move(do func([]byte) (int, error), data []byte) (n int, err error) {
	if t.err == nil {
		t.err = errors.Join(t.setDeadline(time.Now().Add(stallTimeout)), t.ctx.Err())
	}
	if t.err == nil {
		n, t.err = do(data)
		t.bytes += int64(n)
	}
	return n, t.err
}

type download struct {
	transfer
	to io.Writer
}

func (d *download) Write(data []byte) (int, error) { return d.move(d.to.Write, data) }

type upload struct {
	transfer
	from io.Reader
}

func (u *upload) Read(data []byte) (int, error) { return u.move(u.from.Read, data) }

func (s *Server) backup(w http.ResponseWriter, r *http.Request) error {
	archiver, _, err := s.archiver(r)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	body := &download{transfer{ctx: r.Context(), setDeadline: http.NewResponseController(w).SetWriteDeadline}, w}
	defer body.watch()()
	err = archiver.Backup(r.Context(), body)
	if err != nil && body.bytes > 0 {
		s.logger.Warn("a backup was cut short", "path", r.URL.Path, "error", err)
		// The status has been sent, so only a broken connection tells the client that the backup is incomplete.
		panic(http.ErrAbortHandler)
	}
	return err
}

func (s *Server) restore(w http.ResponseWriter, r *http.Request) error {
	archiver, durable, err := s.archiver(r)
	if err != nil {
		return err
	}
	if err := checkDurable(r, durable); err != nil {
		return err
	}
	limit := s.settings.Load().maxRestore
	tooLarge := refuse(api.CodeTooLarge, "the backup is larger than `admin.max_restore`, which is %s", input.Size(limit))
	if r.ContentLength > limit {
		return tooLarge
	}
	setDeadline := http.NewResponseController(w).SetReadDeadline
	body := &upload{transfer{ctx: r.Context(), setDeadline: setDeadline}, http.MaxBytesReader(w, r.Body, limit)}
	defer body.watch()()
	err = archiver.Restore(r.Context(), body)
	if errors.As(body.err, new(*http.MaxBytesError)) {
		return tooLarge
	}
	if err != nil {
		return err
	}
	s.logger.Info("a backup was restored", "path", r.URL.Path, "bytes", body.bytes, "by", r.RemoteAddr)
	extendWriteDeadline(w)
	w.WriteHeader(http.StatusNoContent)
	return nil
}
