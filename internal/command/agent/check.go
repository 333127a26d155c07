package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	defaultCheckEvery = 2 * time.Second
	leastCheckEvery   = 10 * time.Millisecond
)

// newCheck returns a probe of the program at target, which is a URL or a TCP address.
func newCheck(target string) (func(context.Context) error, error) {
	if !strings.Contains(target, "://") {
		_, port, _ := net.SplitHostPort(target) // empty if it fails
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
			return nil, errBadCheck
		}
		return func(ctx context.Context) error { return checkTCP(ctx, target) }, nil
	}
	parsed, err := url.Parse(target)
	switch {
	case err != nil || parsed.Host == "":
	case parsed.Scheme == "tcp":
		return newCheck(parsed.Host)
	case parsed.Scheme == "http" || parsed.Scheme == "https":
		// Each probe opens a connection of its own, straight to the program. An old connection or
		// a proxy could answer when the program no longer can, and so could a redirect's target.
		client := &http.Client{
			Transport:     &http.Transport{DisableKeepAlives: true},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
		return func(ctx context.Context) error { return checkHTTP(ctx, client, target) }, nil
	}
	return nil, errBadCheck
}

// errBadCheck does not quote the flag's value, which may hold a password.
var errBadCheck = errors.New("-check is neither a URL, such as http://127.0.0.1:8000/healthz, nor a TCP address, such as 127.0.0.1:5432")

func checkTCP(ctx context.Context, addr string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	_ = conn.Close() // it has accepted, which is all that is asked
	return nil
}

// checkHTTP passes on a status from 200 to 399, as a probe of Kubernetes does.
func checkHTTP(ctx context.Context, client *http.Client, target string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // the URL may hold a secret
	}
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("the program answers %s", response.Status)
	}
	return nil
}
