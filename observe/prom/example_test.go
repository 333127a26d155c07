package prom_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/vigil-fd/vigil/observe/prom"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

func Example() {
	d, err := ttl.Start(vigiltest.NewNetwork(1).Config("a"), nil)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = d.Close() }()
	mux := http.NewServeMux()

	registry := prometheus.NewRegistry()
	registry.MustRegister(prom.NewCollector(d, nil))
	mux.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	answer := httptest.NewRecorder()
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(answer.Body.String()) {
		if strings.HasPrefix(line, "vigil_members") {
			fmt.Print(line)
		}
	}
	// Output:
	// vigil_members{status="left"} 0
	// vigil_members{status="suspected"} 0
	// vigil_members{status="trusted"} 1
	// vigil_members{status="unknown"} 0
}
