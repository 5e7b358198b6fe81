package metrics_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/plugins/metrics"
)

func Example() {
	counters := metrics.New(metrics.Config{Path: "/auth/metrics"})
	gate, err := dashboardauth.New(dashboardauth.Config{Plugins: []dashboardauth.Plugin{counters}})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()
	fmt.Println(slices.Contains(gate.Routes(), "/auth/metrics"))
	// Output: true
}
