package observe_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/vigiltest"
)

func command(h http.Handler, method, path string, header http.Header) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
	r.Header = header
	h.ServeHTTP(w, r)
	return w
}

func bearer(token string) http.Header { return http.Header{"Authorization": {"Bearer " + token}} }

func leaderWithSuccessor() *vigiltest.FakeElector {
	d := vigiltest.NewFakeElector("a", nil)
	d.Elect("a", "b")
	return d
}

func TestWithoutATokenTheAdminRoutesDoNotExist(t *testing.T) {
	for _, token := range []string{"", " \n"} {
		d := leaderWithSuccessor()
		h := observe.NewHandler(d, &observe.Options{AdminToken: token})
		for _, method := range []string{http.MethodPost, http.MethodGet} {
			for _, path := range []string{"/resign", "/remove?id=b"} {
				got, unknown := command(h, method, path, bearer(token)), command(h, method, "/nonsense", bearer(token))
				assert.Equal(t, fmt.Sprint(unknown.Code, unknown.Body), fmt.Sprint(got.Code, got.Body))
			}
		}
		assert.Equal(t, vigil.ID("a"), d.Leader())
	}
}

func TestOnlyAPostWithTheTokenFromOutsideABrowserIsObeyed(t *testing.T) {
	d := leaderWithSuccessor()
	h := observe.NewHandler(d, &observe.Options{AdminToken: "s3cret\n", Prefix: "/vigil/"})
	with := func(name, value string) http.Header {
		header := bearer("s3cret")
		header.Set(name, value)
		return header
	}
	for name, c := range map[string]struct {
		method, path string
		header       http.Header
		want         int
	}{
		"no token":            {http.MethodPost, "/vigil/resign", http.Header{}, http.StatusUnauthorized},
		"an empty one":        {http.MethodPost, "/vigil/resign", bearer(""), http.StatusUnauthorized},
		"a part of it":        {http.MethodPost, "/vigil/resign", bearer("s3cre"), http.StatusUnauthorized},
		"in the URL":          {http.MethodPost, "/vigil/remove?token=s3cret", http.Header{}, http.StatusUnauthorized},
		"another scheme":      {http.MethodPost, "/vigil/resign", with("Authorization", "Basic s3cret"), http.StatusUnauthorized},
		"a link":              {http.MethodGet, "/vigil/resign", bearer("s3cret"), http.StatusMethodNotAllowed},
		"a preflight":         {http.MethodOptions, "/vigil/resign", with("Origin", "https://other.example"), http.StatusMethodNotAllowed},
		"the page's own site": {http.MethodPost, "/vigil/resign", with("Origin", "http://example.com"), http.StatusForbidden},
		"a hidden origin":     {http.MethodPost, "/vigil/resign", with("Sec-Fetch-Site", "same-origin"), http.StatusForbidden},
		"another folder":      {http.MethodPost, "/vigil/x/resign", bearer("s3cret"), http.StatusMethodNotAllowed},
		"no voters to remove": {http.MethodPost, "/vigil/remove?id=b", bearer("s3cret"), http.StatusConflict},
	} {
		got := command(h, c.method, c.path, c.header)
		assert.Equal(t, c.want, got.Code, name)
		assert.Empty(t, got.Header().Get("Access-Control-Allow-Origin"), name)
		assert.Equal(t, vigil.ID("a"), d.Leader(), name)
	}
	assert.Equal(t, http.StatusNoContent, command(h, http.MethodPost, "/vigil/resign", bearer("s3cret")).Code)
	assert.Equal(t, vigil.ID("b"), d.Leader())
	assert.NotContains(t, request(h, http.MethodGet, "/vigil/status.json").Body.String(), "s3cret")
}

func TestTheGravestProblemComesFirst(t *testing.T) {
	d := vigiltest.NewFake("a", nil)
	var problems []vigil.Problem
	for _, kind := range []string{"wrong_key", "open_port", "damaged", "no_majority", "duplicate_id"} {
		problems = append(problems, vigil.Problem{Kind: kind})
	}
	d.SetStats(vigil.Stats{Problems: problems})
	assert.Regexp(t, "duplicate_id.*no_majority.*open_port.*wrong_key.*damaged", field(t, observe.NewHandler(d, nil), "problems"))
}

func TestHealthAndProofsShowInTheJSON(t *testing.T) {
	d, _, opts := fake()
	h := observe.NewHandler(d, opts)
	self := d.Stats().ID
	d.Trust("b")
	d.Set(vigil.Member{ID: self, Status: vigil.Trusted, Reason: vigil.ReasonUnhealthy, Epoch: 1})
	assert.Contains(t, health(h), "this node is unhealthy")
	d.Trust(self)
	d.Set(vigil.Member{ID: "b", Status: vigil.Suspected, Reason: vigil.ReasonExited, Epoch: 1})
	d.Set(vigil.Member{ID: "b", Status: vigil.Suspected, Reason: vigil.ReasonExited, Epoch: 1, Proven: true})
	d.Flush()
	assert.Contains(t, field(t, h, "members"), `"reason":"exited","proven":true`)
	assert.Regexp(t, `"what":"suspected","reason":"exited","proven":true.*"what":"healthy".*"what":"unhealthy"`, field(t, h, "events"))
}
