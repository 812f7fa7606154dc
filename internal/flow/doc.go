// Package flow paces work: goroutines sleep and wake each other, and requests share a limit by priority.
package flow
