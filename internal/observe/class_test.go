package observe

import (
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestClasses(t *testing.T) {
	for result, want := range map[wire.Result]Class{
		1001: Succeeded, wire.Success: Succeeded, wire.RedirectIndication: Redirected,
		wire.UserUnknown: NotFound, wire.UserUnknown.For(wire.AppNe): NotFound, wire.AbsentUser: NotFound,
		wire.UserDataNotAvailable: NotFound,
		wire.AVPUnsupported:       Failed, wire.UnableToDeliver: Failed, 0: Failed,
	} {
		if got := ClassOf(result); got != want {
			t.Errorf("%v is %s, want %s", result, got, want)
		}
	}
}
