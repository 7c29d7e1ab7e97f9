package brainconfig

import (
	"path/filepath"

	"huddle/internal/api"
	"huddle/internal/tomlfile"
)

// LoadAPI reads where a brain listens. It opens no key: an operator who may ask the brain need not
// be able to read them.
func LoadAPI(path string) (api.Config, error) {
	c := Default()
	file, err := tomlfile.Load(path, &c)
	if err != nil {
		return api.Config{}, err
	}
	c.resolvePaths(filepath.Dir(path))
	return c.API, file.Check("api", c.API.Validate)
}
