package observe

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string
	//go:embed page/topology.js
	topologyJS string
	//go:embed page/page.js
	pageJS string
)

// page holds no data: its script fetches that, and writes it only as text. Its
// policy lets no other script or style run, should that ever go wrong.
type page struct {
	html, policy string
}

func newPage() page {
	// A browser hashes after it has dropped the CRs that a Windows checkout adds.
	style, script := strings.ReplaceAll(pageCSS, "\r", ""), strings.ReplaceAll(topologyJS+pageJS, "\r", "")
	return page{
		html: strings.NewReplacer("/*style*/", style, "/*script*/", script).Replace(pageHTML),
		policy: fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
			hashSource(style), hashSource(script)),
	}
}

func hashSource(inline string) string {
	sum := sha256.Sum256([]byte(inline))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func (p page) serve(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", p.policy)
	_, _ = io.WriteString(w, p.html) // fails only if the client has gone
}
