// Package web holds the brain's page, which needs nothing from outside the binary.
package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed static
var static embed.FS

// The system's own table is not asked: on some it gives scripts a type that browsers refuse.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

func fileName(urlPath string) string {
	if urlPath == "/" {
		return "static/index.html"
	}
	return "static" + urlPath
}

// Has reports whether urlPath is a file of the page. These are the same on every brain, and no secret.
func Has(urlPath string) bool {
	info, err := fs.Stat(static, fileName(urlPath))
	return err == nil && !info.IsDir()
}

// Serve answers with a file of the page.
func Serve(w http.ResponseWriter, r *http.Request) {
	name := fileName(r.URL.Path)
	content, err := static.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(content)
}
