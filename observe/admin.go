package observe

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/vigil-fd/vigil"
)

// remover is a detector that takes an operator's word that a member is gone, as cluster does.
type remover interface{ Remove(vigil.ID) error }

// resigner is a detector that can hand the lead over, as cluster and omega do.
type resigner interface{ Resign() }

// tokenHash stands in for a token. Hashes have one length, so comparing two in constant time
// gives away not even the token's length. And a Handler that is printed shows no secret.
type tokenHash [sha256.Size]byte

// hashToken returns nil for a blank token. Space around a token is dropped, since
// one that comes from a file ends in a newline, and a header cannot carry that.
func hashToken(token string) *tokenHash {
	if token = strings.TrimSpace(token); token == "" {
		return nil
	}
	return new(tokenHash(sha256.Sum256([]byte(token))))
}

func (h *Handler) presentsToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given := hashToken(token)
	return strings.EqualFold(scheme, "Bearer") && given != nil && subtle.ConstantTimeCompare(given[:], h.adminToken[:]) == 1
}

// serveAdmin serves the routes that change something. They exist only with Options.AdminToken.
func (h *Handler) serveAdmin(w http.ResponseWriter, r *http.Request, act func(*http.Request) error) {
	// A browser puts Origin on every POST. Refusing all of them, and not only those of other
	// sites, also stops a page whose own name has been made to resolve to this address.
	fromBrowser := r.Header["Origin"] != nil || r.Header["Sec-Fetch-Site"] != nil
	switch {
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "this route takes only POST: use vigil remove or vigil resign", http.StatusMethodNotAllowed)
	case fromBrowser:
		http.Error(w, "a browser may not use this route: use vigil remove or vigil resign", http.StatusForbidden)
	case !h.presentsToken(r):
		w.Header().Set("WWW-Authenticate", "Bearer")
		http.Error(w, "the admin token is missing or wrong", http.StatusUnauthorized)
	default:
		if err := act(r); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	}
}

func (h *Handler) remove(r *http.Request) error {
	d, ok := vigil.As[remover](h.detector)
	if !ok {
		return errors.New("this detector has no voters to remove: only package cluster's has")
	}
	return d.Remove(vigil.ID(r.URL.Query().Get("id")))
}

// resign refuses where Resign would do nothing, so that the operator is not told of a success.
func (h *Handler) resign(*http.Request) error {
	d, ok := vigil.As[resigner](h.detector)
	if !ok || h.elector == nil {
		return errors.New("this detector holds no election")
	}
	self := h.detector.Stats().ID
	switch leader := h.elector.Leader(); {
	case leader == "":
		return fmt.Errorf("%q does not lead, and knows of no leader", self)
	case leader != self:
		return fmt.Errorf("%q does not lead: ask %q, which does", self, leader)
	case len(h.elector.Candidates()) < 2:
		return fmt.Errorf("%q has no successor: no other member is up and eligible", self)
	}
	d.Resign()
	return nil
}
