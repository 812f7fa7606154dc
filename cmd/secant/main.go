// Command secant is a Diameter routing agent, with CLF, NACF and HSS backends that can run inside it.
package main

import (
	"github.com/secant-dra/secant"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
)

func main() {
	secant.Main(clf.Kind(), nacf.Kind(), hss.Kind())
}
