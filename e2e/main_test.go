package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
