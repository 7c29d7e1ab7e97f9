// Package packaging holds what `make package` needs, and the lab tests of the packages and units.
package packaging
