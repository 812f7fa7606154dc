// Package e2e holds black-box tests that drive the built secant binary over sockets and files.
//
// The binary is built once per run, with the race detector when the tests have it. E2E_BINARY names
// a prebuilt one instead.
package e2e
