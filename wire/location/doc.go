// Package location encodes the values that say where an access is: civic addresses, coordinates,
// PIDF-LO documents and cells.
package location
