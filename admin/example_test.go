package admin_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/admin"
)

func ExampleNew() {
	sys, err := actor.Start(context.Background(), actor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(context.Background()) }()

	handler, err := admin.New(sys, admin.Config{})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/vigil/", http.StripPrefix("/vigil", handler))

	response := httptest.NewRecorder()
	mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/vigil/readyz", nil))
	fmt.Println(response.Code)
	// Output: 200
}

func ExampleCollector() {
	sys, err := actor.Start(context.Background(), actor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = sys.Shutdown(context.Background()) }()

	registry := prometheus.NewRegistry()
	registry.MustRegister(admin.Collector(sys))

	families, _ := registry.Gather()
	fmt.Println(families[0].GetName())
	// Output: vigil_actor_crashes_total
}
