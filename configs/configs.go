// Package configs holds the commented example configs, from which `huddle init` starts.
package configs

import _ "embed" // for the examples

// Agent is the text of agent.toml.
//
//go:embed agent.toml
var Agent string

// Brain is the text of brain.toml.
//
//go:embed brain.toml
var Brain string
