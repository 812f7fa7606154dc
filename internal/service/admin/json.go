package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

var statuses = map[api.Code]int{
	api.CodeBadRequest:       http.StatusBadRequest,
	api.CodeUnauthorized:     http.StatusUnauthorized,
	api.CodeForbidden:        http.StatusForbidden,
	api.CodeNotFound:         http.StatusNotFound,
	api.CodeMethodNotAllowed: http.StatusMethodNotAllowed,
	api.CodeNotDurable:       http.StatusConflict,
	api.CodeTooLarge:         http.StatusRequestEntityTooLarge,
	api.CodeInvalid:          http.StatusUnprocessableEntity,
	api.CodeReloadFailed:     http.StatusUnprocessableEntity,
	api.CodeInternal:         http.StatusInternalServerError,
	api.CodeUnavailable:      http.StatusServiceUnavailable,
}

func refuse(code api.Code, format string, args ...any) error {
	return &api.Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// refuseUnknown refuses a name, and offers those that exist.
func refuseUnknown(code api.Code, what, name string, known []string) error {
	advice := "expected one of " + strings.Join(known, ", ")
	if meant, isNear := input.Nearest(name, known); isNear {
		advice = fmt.Sprintf("did you mean %q?", meant)
	} else if len(known) == 0 {
		advice = "there is none"
	}
	return refuse(code, "unknown %s %q: %s", what, name, advice)
}

// withErrors sends a handler's error as the API's JSON refusal.
func (s *Server) withErrors(serve handlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := serve(w, r)
		if err == nil {
			return
		}
		refusal := refusalOf(err)
		if refusal.Code == api.CodeInternal && r.Context().Err() == nil {
			s.logger.Error("an admin request failed", "path", r.Pattern, "error", err)
		}
		_ = writeJSON(w, statuses[refusal.Code], refusal) // it holds nothing that cannot be encoded
	}
}

func refusalOf(err error) *api.Error {
	if refusal, is := errors.AsType[*api.Error](err); is {
		return refusal
	}
	if invalid, is := errors.AsType[*dataset.InvalidError](err); is {
		return &api.Error{
			Code: api.CodeInvalid, Message: "the request is not valid, and nothing has changed", Problems: invalid.Problems,
		}
	}
	code := api.CodeInternal
	if errors.Is(err, dataset.ErrNotFound) {
		code = api.CodeNotFound
	} else if errors.Is(err, store.ErrUnavailable) {
		code = api.CodeUnavailable
	}
	return &api.Error{Code: code, Message: err.Error()}
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	// The write timeout starts here, since a reload or a large change may take longer than any transfer.
	extendWriteDeadline(w)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // it fails only if the client has gone
	return nil
}

func extendWriteDeadline(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(stallTimeout)) // if this fails, so does the write
}

// readJSON reads one value. It ignores the Content-Type, so that plain `curl -d` works.
func readJSON[T any](w http.ResponseWriter, r *http.Request) (value T, err error) {
	tooLarge := refuse(api.CodeTooLarge, "the body is larger than %s: send it in parts", input.Size(api.MaxBody))
	if r.ContentLength > api.MaxBody {
		return value, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, api.MaxBody))
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return value, tooLarge
	case err != nil:
		return value, refuse(api.CodeBadRequest, "the body did not arrive whole: %v", err)
	case !utf8.Valid(body):
		return value, refuse(api.CodeBadRequest, "the body is not UTF-8")
	}
	if err := checkCounts(body); err != nil {
		return value, err
	}
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&value); err != nil {
		return value, refuse(api.CodeBadRequest, "the body %s", describeJSONError(err))
	}
	if len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return value, refuse(api.CodeBadRequest, "the body goes on after byte %d: expected one JSON object", decoder.InputOffset())
	}
	return value, nil
}

// describeJSONError describes a decoder's error without the names of Go's types.
func describeJSONError(err error) string {
	if syntax, is := errors.AsType[*json.SyntaxError](err); is {
		return fmt.Sprintf("is not JSON at byte %d: %v", syntax.Offset, err)
	}
	if mistyped, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		expected := "a string"
		switch kind := mistyped.Type.Kind(); {
		case kind == reflect.Struct || kind == reflect.Map:
			expected = "an object"
		case kind == reflect.Slice && mistyped.Type.Elem().Kind() != reflect.Uint8:
			expected = "an array"
		case kind == reflect.Bool:
			expected = "true or false"
		}
		return fmt.Sprintf("has a JSON %s near byte %d: expected %s", mistyped.Value, mistyped.Offset, expected)
	}
	if errors.Is(err, io.EOF) {
		return "is empty: expected a JSON object"
	}
	return "cannot be read: " + strings.TrimPrefix(err.Error(), "json: ")
}

// parameters reads the query. It refuses unknown and repeated names, since ignoring a filter would select too much.
func parameters(r *http.Request, known ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, refuse(api.CodeBadRequest, "the query cannot be read: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case !slices.Contains(known, name):
			return nil, refuseUnknown(api.CodeBadRequest, "parameter", name, known)
		case len(values[name]) > 1:
			return nil, refuse(api.CodeBadRequest, "the parameter %q is given more than once", name)
		}
	}
	return values, nil
}

func boolParameter(values url.Values, name string) (bool, error) {
	value, err := strconv.ParseBool(cmp.Or(values.Get(name), "false"))
	if err != nil {
		return false, refuse(api.CodeBadRequest, "%s: expected true or false, not %q", name, values.Get(name))
	}
	return value, nil
}
