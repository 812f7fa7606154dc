package peers

import "time"

// The bounds on what one peer can make us hold.
const (
	maxMessage          = 1 << 20
	maxHandshakeMessage = 16 << 10

	// maxUnsent is the backlog beyond which a link takes no more requests.
	maxUnsent = 4 << 20
	// maxUnsentAnswers is the backlog of answers beyond which we stop reading the peer's requests.
	maxUnsentAnswers = 4 << 20
	// fatalUnsent is the backlog at which the link closes.
	fatalUnsent = 32 << 20
)

// linger is how long a connection that is being closed may take to deliver our last bytes.
const linger = time.Second
