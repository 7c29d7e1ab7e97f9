//go:build lab

package lab

// BuildImage writes the guests' vmlinuz and initrd into dir, for a test that brings its own hosts.
func BuildImage(dir string) error { return (&Lab{Dir: dir}).buildImage() }
