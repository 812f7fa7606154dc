// Package bench measures any Diameter agent or server: a load client that checks every answer, and
// an echo server that checks every request.
//
// Both must be faster than what they measure, so they read and write frames in place, move a whole batch with each
// system call, and allocate nothing per message.
package bench
