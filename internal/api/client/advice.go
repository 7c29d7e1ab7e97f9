package client

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"syscall"

	"huddle/internal/api"
	"huddle/internal/input"
)

func (c *Client) place() string {
	if c.target.URL != "" {
		return c.target.URL
	}
	return c.target.Socket
}

// unreachable says what to do about a request that got no answer.
func (c *Client) unreachable(err error) error {
	timedOut := false
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err, timedOut = wrapped.Err, wrapped.Timeout()
	}
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no brain is running at %s; start it with 'systemctl start huddle-brain', "+
			"or say where it is with --socket, --config or --url", c.place())
	case errors.Is(err, fs.ErrPermission) && c.target.URL == "":
		return fmt.Errorf("%s: permission denied; use sudo, or join the brain's group (huddle) and log in again", c.place())
	case unknownCA:
		return fmt.Errorf("%s: the certificate is signed by an unknown authority; name yours with --ca-file", c.place())
	case errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("the brain at %s does not use TLS; write http://, or set api.cert_file there", c.place())
	case timedOut:
		return fmt.Errorf("the brain at %s did not answer within %s; see 'journalctl -u huddle-brain' there", c.place(), timeout)
	default:
		return fmt.Errorf("cannot reach the brain at %s: %w", c.place(), err)
	}
}

// refused says what to do about an answer that is not a success.
func (c *Client) refused(status string, answer []byte) error {
	problem := &api.Problem{}
	if json.Unmarshal(answer, problem) != nil || problem.Code == "" {
		return fmt.Errorf("%s answered %q, as no Huddle brain does; check the address, and whether it takes https://",
			c.place(), status)
	}
	switch {
	case problem.Code == api.CodeNotFound, problem.Code == api.CodeBadRequest, problem.Code == api.CodeTooLarge:
		return input.Wrong(problem)
	case problem.Code == api.CodeUnauthorized:
		return fmt.Errorf("%w; give --token-file a copy of the brain's api.token_file", problem)
	case problem.Code == api.CodeNoRoute:
		return fmt.Errorf("%w; check the address, and that the brain is not older than this command", problem)
	case problem.Code == api.CodeStandby && problem.LeaderAPI != "":
		return fmt.Errorf("%w (add --url %s)", problem, problem.LeaderAPI)
	default:
		return problem
	}
}
