// Package manual holds the tests that keep the project's Markdown pages linked to each other.
package manual
