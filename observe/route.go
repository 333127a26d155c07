package observe

import (
	"net/http"
	"slices"
	"strings"
)

type route uint8

const (
	routeUnknown route = iota
	routePage
	routeJSON
	routeHealth
	routeRemove
	routeResign
)

// probeNames are what other programs call their health checks. Where the handler
// cannot tell how it is mounted, it takes such a folder for a mistyped check
// rather than for its own prefix, because the page's 200 would pass for ever.
var probeNames = []string{"healthz", "healthy", "healthcheck", "health-check", "ready", "readyz", "readiness", "live", "livez", "liveness"}

func (h *Handler) route(r *http.Request) route {
	folders := segments(r.URL.Path)
	var found route
	switch {
	case last(folders) == "health":
		found, folders = routeHealth, folders[:len(folders)-1]
	case last(folders) == "status.json":
		found, folders = routeJSON, folders[:len(folders)-1]
	case last(folders) == "remove" && h.adminToken != nil:
		found, folders = routeRemove, folders[:len(folders)-1]
	case last(folders) == "resign" && h.adminToken != nil:
		found, folders = routeResign, folders[:len(folders)-1]
	case r.URL.Path == "" || strings.HasSuffix(r.URL.Path, "/"):
		found = routePage
	}

	mount, known := h.mount(r)
	switch {
	case known && !endsWith(mount, folders):
		return routeUnknown
	case !known && found == routePage && slices.Contains(probeNames, strings.ToLower(last(folders))):
		return routeUnknown
	}
	return found
}

// mount returns the folders under which the handler is mounted, if it can tell.
func (h *Handler) mount(r *http.Request) (folders []string, known bool) {
	if h.prefix != "" {
		return segments(h.prefix), true
	}
	// A pattern is "[METHOD ][HOST]/PATH". One with no folder says nothing,
	// since "/" is how another router is put behind a ServeMux.
	first, final := strings.Index(r.Pattern, "/"), strings.LastIndex(r.Pattern, "/")
	if first == final {
		return nil, false
	}
	return segments(r.Pattern[first:final]), true
}

// endsWith reports whether folders are the end of mount. They need not be all of
// it, because http.StripPrefix may have taken the start off the request's path.
func endsWith(mount, folders []string) bool {
	if len(folders) > len(mount) {
		return false
	}
	return slices.EqualFunc(mount[len(mount)-len(folders):], folders, func(pattern, folder string) bool {
		isWildcard := strings.HasPrefix(pattern, "{")
		return isWildcard || pattern == folder
	})
}

func segments(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

func last(segments []string) string {
	if len(segments) == 0 {
		return ""
	}
	return segments[len(segments)-1]
}
