// Package diameter rewrites a request for its next hop, without decoding it. The packages below it hold
// the other parts of the protocol that the agent's packages and the commands share.
package diameter
