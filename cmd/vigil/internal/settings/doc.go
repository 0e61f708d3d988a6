// Package settings gathers what the vigil command is told. A flag beats a
// variable, which beats the YAML file, and every error names the one at fault.
package settings
