// Package release names this build.
package release

// Version is read by the Makefile too, which names the packages after it.
const Version = "0.1.0"
