package spool

import (
	"fmt"
	"strings"
)

// A request's files are its ID and one of these. With the empty ID,
// extHeartbeat is the heartbeat that all clients share.
const (
	extRequest    = ".req"
	extRequestTmp = ".req.tmp"
	extStdin      = ".stdin"
	extStdout     = ".stdout"
	extStderr     = ".stderr"
	extExit       = ".exit"
	extExitTmp    = ".exit.tmp"
	extHeartbeat  = ".heartbeat"
)

var extensions = []string{extRequest, extRequestTmp, extStdin, extStdout, extStderr, extExit, extExitTmp, extHeartbeat}

// maxID leaves room for the longest extension in a file name.
const maxID = 255 - len(extHeartbeat)

// splitName splits the name of a request's file.
func splitName(name string) (id, ext string, ok bool) {
	for _, ext := range extensions {
		if id, ok := strings.CutSuffix(name, ext); ok && id != "" && !strings.Contains(id, "/") {
			return id, ext, true
		}
	}
	return "", "", false
}

// CheckScriptName refuses a name that the client script cannot have.
func CheckScriptName(name string) error {
	if _, _, ok := splitName(name); ok || name == "" || name[0] == '.' || strings.ContainsAny(name, "/\x00") {
		return fmt.Errorf("%q cannot name the client script: use a file name with no leading dot and none of the endings %s",
			name, strings.Join(extensions, " "))
	}
	return nil
}
