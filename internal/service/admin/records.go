package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

func findSet[S dataset.Set](what, name string, sets []S) (dataset.Set, error) {
	var names []string
	for _, set := range sets {
		known := set.Describe().Name
		if strings.EqualFold(known, name) {
			return set, nil
		}
		names = append(names, known)
	}
	return nil, refuseUnknown(api.CodeNotFound, what, name, names)
}

func (s *Server) backend(r *http.Request) (backend.Backend, error) {
	running, identity := s.service.Agent(), r.PathValue("identity")
	switch found := running.Backend(wire.Identity(identity)); {
	case agent.IsUnopened(found):
		return nil, refuse(api.CodeUnavailable, "%s has not yet opened its store, since etcd is away", identity)
	case found != nil:
		return found, nil
	}
	var names []string
	for _, each := range running.Plan().Outline().Backends {
		names = append(names, string(each.Identity))
	}
	return nil, refuseUnknown(api.CodeNotFound, "backend", identity, names)
}

// set returns the table or the backend's set that the path names.
func (s *Server) set(r *http.Request) (dataset.Set, error) {
	if table := r.PathValue("name"); table != "" {
		return findSet("table", table, s.service.Agent().Tables())
	}
	found, err := s.backend(r)
	if err != nil {
		return nil, err
	}
	return findSet("dataset", r.PathValue("dataset"), SetsOf(found))
}

// SetsOf returns a backend's sets, if it has any.
func SetsOf(found backend.Backend) []dataset.Set {
	if holder, is := found.(dataset.Holder); is {
		return holder.Datasets()
	}
	return nil
}

func (s *Server) list(w http.ResponseWriter, r *http.Request) error {
	set, err := s.set(r)
	if err != nil {
		return err
	}
	filters := set.Describe().Filters
	values, err := parameters(r, slices.Concat(filters, []string{"after", "limit", "secrets"})...)
	if err != nil {
		return err
	}
	query := dataset.Query{Match: dataset.Record{}, After: values.Get("after"), Limit: api.DefaultLimit}
	if values.Has("limit") {
		query.Limit, err = strconv.Atoi(values.Get("limit"))
		if err != nil || query.Limit < 1 || query.Limit > api.MaxLimit {
			return refuse(api.CodeBadRequest, "limit: %q is not the size of a page: expected 1 to %d", values.Get("limit"), api.MaxLimit)
		}
	}
	query.Secrets, err = boolParameter(values, "secrets")
	if err != nil {
		return err
	}
	for _, column := range filters {
		if cell := values.Get(column); cell != "" {
			query.Match[column] = cell
		}
	}
	page, err := set.List(r.Context(), query)
	if err != nil {
		return err
	}
	if page.Records == nil {
		page.Records = []dataset.Record{}
	}
	return writeJSON(w, http.StatusOK, page)
}

// checkDurable refuses a change that a restart would lose, unless the request accepts that.
func checkDurable(r *http.Request, durable bool) error {
	values, err := parameters(r, "volatile")
	if err != nil {
		return err
	}
	volatile, err := boolParameter(values, "volatile")
	if err != nil || durable || volatile {
		return err
	}
	owner, where := "table "+r.PathValue("name"), "at the top level of the configuration"
	if r.PathValue("name") == "" {
		owner, where = "backend "+r.PathValue("identity"), "in the backend's entry"
	}
	return refuse(api.CodeNotDurable, "%s keeps changes in memory, so a restart would lose this one: "+
		"set `store: file:DIR` %s, or accept the loss with ?volatile=true", owner, where)
}

func (s *Server) change(w http.ResponseWriter, r *http.Request) error {
	set, err := s.set(r)
	if err != nil {
		return err
	}
	description := set.Describe()
	editable, is := set.(dataset.Editable)
	if !is {
		w.Header().Set("Allow", http.MethodGet)
		return refuse(api.CodeMethodNotAllowed, "%s can be listed but not changed: Diameter requests make and end them",
			description.Name)
	}
	change, err := readJSON[dataset.Change](w, r)
	if err != nil {
		return err
	}
	if err := cmp.Or(checkSizes(change), checkDurable(r, description.Durable)); err != nil {
		return err
	}
	changed := api.Changed{Removed: len(change.Remove), Put: len(change.Put), Durable: description.Durable}
	change.Skipped = func(place int) { changed.Expired = append(changed.Expired, place) }
	change.Ended = func(count int) { changed.Removed = count }
	change.Warned = func(warning input.Problem) { changed.Warnings = append(changed.Warnings, warning) }
	if err := editable.Apply(r.Context(), change); err != nil {
		return err
	}
	if !change.DryRun {
		s.logger.Info("records changed", "path", r.URL.Path, "put", changed.Put, "removed", changed.Removed, "by", r.RemoteAddr)
	}
	return writeJSON(w, http.StatusOK, changed)
}

func (s *Server) coverage(w http.ResponseWriter, r *http.Request) error {
	table, err := s.set(r)
	if err != nil {
		return err
	}
	values, err := parameters(r, "address", "address_realm")
	if err != nil {
		return err
	}
	text := strings.TrimSpace(values.Get("address"))
	prefix, err := input.ParseAddrOrPrefix(text)
	if err != nil {
		return refuse(api.CodeBadRequest, "address: %q is not an IP address or prefix", text)
	}
	key := wire.AddressKey{Prefix: prefix.Masked()}
	if realm := values.Get("address_realm"); realm != "" {
		key.Realm = []byte(realm)
	}
	coverage, err := s.service.Agent().Coverage(table.Describe().Name, key)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, coverage)
}
