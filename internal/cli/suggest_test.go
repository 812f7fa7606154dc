package cli

import (
	"strings"
	"testing"
)

func TestATypoOnTheCommandLineNamesWhatWasMeant(t *testing.T) {
	for line, meant := range map[string]string{
		"--version":                "did you mean `secant version`?",
		"-c secant.yaml":           "name a command first",
		"explain --addrss 1.2.3.4": "did you mean --address?",
		"start":                    "\trun\n",
		"validate":                 "\tcheck\n",
		"completion zhs":           "expected a shell",
		"help stauts":              "\tstatus\n",
	} {
		var output strings.Builder
		status := Execute(t.Context(), strings.Fields(line), strings.NewReader(""), &output, &output, nil)
		if status != exitUsage || !strings.Contains(output.String(), meant) {
			t.Errorf("secant %s: exit status %d, want %d and %q:\n%s", line, status, exitUsage, meant, &output)
		}
	}
	for _, line := range []string{"help", "help peer drain", "completion zsh", "completion --help"} {
		var output strings.Builder
		if status := Execute(t.Context(), strings.Fields(line), strings.NewReader(""), &output, &output, nil); status != exitSuccess {
			t.Errorf("secant %s: exit status %d:\n%s", line, status, &output)
		}
	}
}
