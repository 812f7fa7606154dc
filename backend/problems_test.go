package backend_test

import (
	"fmt"

	"github.com/secant-dra/secant/backend"
)

func ExampleProblems() {
	problems := backend.NewProblems()
	problems.Warnf("afs", "is empty, so nobody may ask")
	fmt.Println(problems.Err())
	problems.Under("buildings[%d]", 2).Errorf("subnet", "overlaps that of %s", "the library")
	problems.ErrorAt("rooms.csv", 7, "%q is not a floor", "x")
	fmt.Println(problems.Err())
	// Output:
	// <nil>
	// buildings[2].subnet: overlaps that of the library
	// rooms.csv:7: "x" is not a floor
}
