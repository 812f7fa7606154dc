// Package diameter makes of a request what the next hop gets, without decoding it. The packages below it hold
// the other parts of the protocol that the agent's packages and the commands share.
package diameter
