package secant_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"strings"

	"github.com/secant-dra/secant"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/hss"
)

func ExampleStart() {
	ctx := context.Background()
	agent, err := secant.Start(ctx, secant.Options{
		File:   "testdata/secant.yaml", // listens on tcp://127.0.0.1:0, and has an HSS
		Kinds:  []backend.Kind{hss.Kind()},
		Logger: slog.Default().With("part", "diameter"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening:", strings.HasPrefix(agent.Addresses()[0], "tcp://127.0.0.1:"))
	fmt.Println("reload:", agent.Reload(ctx))
	fmt.Println("stop:", agent.Stop(ctx))
	// Output:
	// listening: true
	// reload: <nil>
	// stop: <nil>
}
