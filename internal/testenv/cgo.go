//go:build cgo

package testenv

const hasCgo = true
