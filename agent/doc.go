// Package agent carries a request through its life, and sees that it gets exactly one answer.
//
// An endpoint is an open link or a backend, and its sink takes the messages for it. A transaction is one
// request, and an attempt is one sending of it. Each step of a request has one verb:
//
//   - receive: an endpoint takes a message from its peer or backend.
//   - begin: a request gets a transaction.
//   - decide: the pipeline screens and routes it. Explain runs this step alone.
//   - forward: the request is built for one candidate. To fail over is to forward it again.
//   - queue: the candidate's endpoint enters the attempt in its pending table, and gives the bytes to its sink.
//   - claim: an answer, a timeout or the loss of the link takes the attempt out of that table.
//   - reply: the source gets the one answer.
//   - recycle: the transaction is reset and returned to its pool.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package agent
