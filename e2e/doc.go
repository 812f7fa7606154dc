// Package e2e holds black-box tests that drive the built secant binary over sockets and files.
//
// The binary is built once per run, with the race detector when the tests have it. E2E_BINARY names
// a prebuilt one instead.
//
// A test that takes more than about a second calls testkit.Slow, and -short skips it. One that
// needs an outside program calls testkit.Require, which does the same.
package e2e
