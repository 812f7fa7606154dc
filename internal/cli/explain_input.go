package cli

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/diameter/capture"
	"github.com/secant-dra/secant/internal/diameter/request"
)

// explainInput has one request, or those of a capture.
type explainInput struct {
	single   *request.Request
	captured []capture.Message
}

func readExplainInput(command *cobra.Command, flags *request.Flags, argument string, number int) (input explainInput, err error) {
	name, source := argument, io.Reader(nil)
	switch {
	case slices.Contains(request.Names(), strings.ToLower(argument)):
	case argument == "-":
		name, source = "standard input", command.InOrStdin()
	default:
		if file, err := os.Open(argument); err == nil { // else readRequest says what is wrong
			defer file.Close()
			source = file
		}
	}
	if source == nil {
		input.single, err = readRequest(command, flags, argument)
	} else {
		input, err = readExplainFile(name, bufio.NewReader(source), flags, number, command.ErrOrStderr())
	}
	if err == nil && input.single != nil && number != 0 {
		return input, usageErrorf("--frame chooses from a pcap or pcapng file, and %s is not one", name)
	}
	return input, err
}

func readExplainFile(
	name string, file *bufio.Reader, flags *request.Flags, number int, stderr io.Writer,
) (input explainInput, err error) {
	if given := flags.Given(); len(given) > 0 {
		return input, usageErrorf("--%s does not apply to a message from a file, which is taken as it is; "+
			"--peer names its link", given[0])
	}
	if start, _ := file.Peek(capture.MagicLength); !capture.Recognize(start) {
		input.single, err = request.FromFile(name, file)
		return input, err
	}
	contents, err := capture.Read(file)
	if err != nil {
		return input, fmt.Errorf("%s: %w", name, err)
	}
	if contents.Damage != nil {
		fmt.Fprintf(stderr, "secant: warning: %s: %v\n", name, contents.Damage)
	}
	if contents.Incomplete > 0 {
		fmt.Fprintf(stderr, "secant: warning: %s holds only a part of %s; capture whole packets, as tcpdump -s 0 does\n",
			name, count(contents.Incomplete, "message"))
	}
	if input.captured, err = chooseRequests(contents, number); err != nil {
		return input, fmt.Errorf("%s: %w", name, err)
	}
	return input, nil
}

// chooseRequests returns the routable requests that end in this frame, or for zero in any.
func chooseRequests(contents capture.Contents, number int) ([]capture.Message, error) {
	elsewhere := func(m capture.Message) bool { return m.Number != number }
	requests := slices.DeleteFunc(slices.Clone(contents.Messages), func(m capture.Message) bool {
		return !m.Frame.IsRequest() || capture.IsForLink(m.Frame)
	})
	switch {
	case len(contents.Messages) == 0:
		return nil, fmt.Errorf("found no Diameter message over TCP or SCTP in its %s; "+
			"one inside TLS cannot be read, but secant trace --pcap records it", count(contents.Packets, "frame"))
	case len(requests) == 0:
		return nil, fmt.Errorf("it holds %s, but no request other than CER, DWR and DPR, which are not routed",
			count(len(contents.Messages), "Diameter message"))
	case number == 0:
		return requests, nil
	}
	if chosen := slices.DeleteFunc(slices.Clone(requests), elsewhere); len(chosen) > 0 {
		return chosen, nil
	}
	fault := fmt.Sprintf("no Diameter message ends in frame %d", number)
	switch there := slices.DeleteFunc(slices.Clone(contents.Messages), elsewhere); {
	case number > contents.Packets:
		fault = fmt.Sprintf("it has only %s", count(contents.Packets, "frame"))
	case len(there) == 0:
	case there[0].Frame.IsRequest():
		fault = fmt.Sprintf("frame %d holds a %s, which is not routed", number, there[0].Frame.Command())
	default:
		fault = fmt.Sprintf("frame %d holds an answer (%s)", number, there[0].Frame.Command().AnswerName())
	}
	const around = 3
	next, _ := slices.BinarySearchFunc(requests, number, func(m capture.Message, number int) int { return m.Number - number })
	var near []string
	for _, m := range requests[max(next-around, 0):min(next+around, len(requests))] {
		near = append(near, strconv.Itoa(m.Number))
	}
	return nil, fmt.Errorf("%s; the nearest frames with a request: %s", fault, strings.Join(slices.Compact(near), ", "))
}
