package harness

import (
	"slices"
	"testing"
)

func TestProgramsDoNotInheritTheUsersSettings(t *testing.T) {
	t.Setenv("SECANT_REALM", "mine.example")
	t.Setenv("OTEL_SERVICE_NAME", "mine")
	t.Setenv("OTELLO", "kept")
	if err := dropUserSettings(); err != nil {
		t.Fatal(err)
	}
	for entry, want := range map[string]bool{
		"SECANT_REALM=mine.example": false, "OTEL_SERVICE_NAME=mine": false, "OTELLO=kept": true,
	} {
		if got := slices.Contains(Command().Env, entry); got != want {
			t.Errorf("%s is passed on: %t", entry, got)
		}
	}
}
