package observe_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/vigil-fd/vigil/observe"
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

	status := observe.NewHandler(d, nil)
	defer status.Close()
	mux.Handle("/vigil/", status)

	answer := httptest.NewRecorder()
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/vigil/health", nil))
	fmt.Print(answer.Code, " ", answer.Body)
	// Output: 200 ok
}
