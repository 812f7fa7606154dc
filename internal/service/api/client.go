package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

const (
	connectTimeout = 5 * time.Second
	// quickTimeout bounds the calls whose work does not grow with the data.
	quickTimeout = 15 * time.Second
)

// Client calls one agent's admin API. A refusal comes back as an *Error.
type Client struct {
	base, token string
	http        *http.Client
}

// NewClient returns a client for a URL such as http://127.0.0.1:9868. The token and secure may be empty.
func NewClient(base, token string, secure *tls.Config) *Client {
	return &Client{base: base, token: token, http: &http.Client{
		// It takes no proxy from the environment and follows no redirect, so that the token goes nowhere else.
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: connectTimeout}).DialContext,
			TLSClientConfig: secure, TLSHandshakeTimeout: connectTimeout, IdleConnTimeout: 30 * time.Second,
			ExpectContinueTimeout: connectTimeout,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// URL returns the agent's address.
func (c *Client) URL() string { return c.base }

// Status reads the agent's state and counts.
func (c *Client) Status(ctx context.Context) (Status, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// Reload makes the agent read its configuration again. force accepts a file that has lost too many rows.
func (c *Client) Reload(ctx context.Context, force bool) (Reloaded, error) {
	path := "/reload"
	if force {
		path += "?force=true"
	}
	return call[Reloaded](ctx, c, http.MethodPost, path, nil)
}

// ActOnPeer disables, drains or enables a peer, and returns it as it then is.
func (c *Client) ActOnPeer(ctx context.Context, identity wire.Identity, action PeerAction) (Peer, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	return call[Peer](ctx, c, http.MethodPost, "/peers/"+url.PathEscape(string(identity))+"/"+string(action), nil)
}

// Explain asks what the agent would do with a request now.
func (c *Client) Explain(ctx context.Context, request ExplainRequest) (agent.Explanation, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	return post[agent.Explanation](ctx, c, "/explain", request)
}

// SetPath names a set of records.
type SetPath string

// TableRows names a table's rows.
func TableRows(table string) SetPath { return SetPath("/tables/" + url.PathEscape(table) + "/rows") }

// BackendSet names one of a backend's sets, such as "lines".
func BackendSet(backend wire.Identity, name string) SetPath {
	return SetPath("/backends/" + url.PathEscape(string(backend)) + "/" + url.PathEscape(name))
}

// List reads a page of records. A Limit of zero stands for DefaultLimit.
func (c *Client) List(ctx context.Context, set SetPath, query dataset.Query) (dataset.Page, error) {
	values := url.Values{}
	for column, cell := range query.Match {
		values.Set(column, cell)
	}
	if query.After != "" {
		values.Set("after", query.After)
	}
	if query.Secrets {
		values.Set("secrets", "true")
	}
	if query.Limit != 0 {
		values.Set("limit", strconv.Itoa(query.Limit))
	}
	return call[dataset.Page](ctx, c, http.MethodGet, string(set)+"?"+values.Encode(), nil)
}

// Apply makes a whole change or none of it. volatile accepts that it may not outlast the process.
func (c *Client) Apply(ctx context.Context, set SetPath, change dataset.Change, volatile bool) (Changed, error) {
	return post[Changed](ctx, c, string(set)+"?volatile="+strconv.FormatBool(volatile), change)
}

// Backup streams a backend's whole store. A read fails if the agent could not finish it.
func (c *Client) Backup(ctx context.Context, backend wire.Identity) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, string(BackendSet(backend, "backup")), "", nil)
}

// Restore replaces a backend's whole store with a backup. volatile is as for Apply.
func (c *Client) Restore(ctx context.Context, backend wire.Identity, backup io.Reader, volatile bool) error {
	path := string(BackendSet(backend, "backup")) + "?volatile=" + strconv.FormatBool(volatile)
	body, err := c.open(ctx, http.MethodPut, path, "application/octet-stream", io.NopCloser(backup))
	if err != nil {
		return err
	}
	return body.Close()
}

// Trace streams events, one JSON value to a line. The agent is watching by the time that it returns.
func (c *Client) Trace(ctx context.Context, filter url.Values) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, "/trace?"+filter.Encode(), "", nil)
}

func post[Out, In any](ctx context.Context, c *Client, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return call[Out](ctx, c, http.MethodPost, path, bytes.NewReader(body))
}

func call[Out any](ctx context.Context, c *Client, method, path string, in io.Reader) (out Out, err error) {
	body, err := c.open(ctx, method, path, "application/json", in)
	if err != nil {
		return out, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&out); err != nil {
		return out, fmt.Errorf("the answer of %s is not that of Secant's admin API: %w", c.base, err)
	}
	return out, nil
}

func (c *Client) open(ctx context.Context, method, path, mediaType string, in io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1"+path, in)
	if err != nil {
		return nil, err
	}
	if in != nil {
		request.Header.Set("Content-Type", mediaType)
		// Otherwise a refusal of a large body would reach us as a broken connection.
		request.Header.Set("Expect", "100-continue")
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.advise(err)
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, MaxBody)) // what was cut short does not parse
	refusal := new(Error)
	switch {
	case bytes.Contains(text, []byte("HTTP request to an HTTPS server")):
		return nil, fmt.Errorf("the agent at %s expects TLS: use https://, and --ca FILE for a private authority", c.base)
	case json.Unmarshal(text, refusal) != nil || refusal.Code == "":
		return nil, fmt.Errorf("%s answered %q, and is not Secant's admin API: check --admin", c.base, response.Status)
	case refusal.Code == CodeUnauthorized:
		refusal.Message += ": give the agent's `admin.token_file` with --token-file FILE, or its configuration with -c FILE"
	}
	return nil, refusal
}

// authority returns the HOST:PORT of the agent.
func (c *Client) authority() string {
	if base, err := url.Parse(c.base); err == nil && base.Port() != "" {
		return base.Host
	}
	return DefaultAddress
}

// advise says what to do about a call that got no answer.
func (c *Client) advise(err error) error {
	if wrapper, is := errors.AsType[*url.Error](err); is {
		err = wrapper.Err
	}
	socket, isSocket := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, context.Canceled):
		return err
	case isSocket && socket.Op == "dial":
		return fmt.Errorf("no agent answers at %s: %w\n"+
			"Check that it runs, and that its configuration has `admin: {listen: %s}`. A change to that needs a restart.\n"+
			"For another address, give --admin URL, or the agent's configuration with -c FILE", c.base, socket.Err, c.authority())
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Errorf("%s: %w\nName the authority with --ca FILE, and use a host in --admin that the certificate names",
			c.base, err)
	case errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("the agent at %s does not use TLS: use http://", c.base)
	}
	return fmt.Errorf("no answer from %s: %w\n"+
		"Check that this is the agent's `admin.listen`, and not a Diameter port, and see its log", c.base, err)
}
