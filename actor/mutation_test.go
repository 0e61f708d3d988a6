package actor_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vigil/vigil/internal/testenv"
)

// TestChaosMutations breaks the code on purpose, in a build overlay, to show that each
// of the simulation's checks can fail.
func TestChaosMutations(t *testing.T) {
	testenv.Chaos(t)
	for _, m := range []struct{ name, file, before, after, complaint string }{
		{"repeats are delivered", "../internal/association/inbox.go", "seq != in.accepted+1 ||", "seq > in.accepted+1 ||", "repeated or reordered"},
		{"nothing is sent again", "../internal/association/outbox.go", "{ o.sent = 0 }", "{}", "lost|runs as|sees"},
		{"a lost node fires no watch", "ties.go", "sigWatch: {adds: sigDown},", "", "never fired"},
		{"orphans live on", "inbound.go", "tie{sigAbort, pid.id,", "tie{sigUnlink, pid.id,", "orphan"},
		{"children do not move", "family.go", "ch.blueprint != nil &&", "ch.blueprint == nil &&", "permanent child"},
		{"names are not sent to a new peer", "mesh.go", "s.names.introduce(p)", "", "finds"},
		{"ties outlive their watch", "ties.go", "sigDown: {removes: sigUnwatch},", "", "leaked"},
		{"a leave is no goodbye", "join.go", "m.hub.Leave(goodbye)", "_ = goodbye; _ = m.hub.Close()", "blamed a healthy node"},
	} {
		t.Run(m.name, func(t *testing.T) {
			path, dir := must(filepath.Abs(m.file))(t), t.TempDir()
			source := string(must(os.ReadFile(path))(t))
			equal(t, strings.Count(source, m.before), 1)
			mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
			ok(t, os.WriteFile(mutant, []byte(strings.Replace(source, m.before, m.after, 1)), 0o644))
			ok(t, os.WriteFile(overlay, must(json.Marshal(map[string]map[string]string{"Replace": {path: mutant}}))(t), 0o644))

			out, err := exec.Command("go", "test", "-overlay", overlay, "-vet", "off", "-run", "TestSimulation$", ".").CombinedOutput()
			for complaint := range strings.SplitSeq(m.complaint, "|") {
				if err != nil && strings.Contains(string(out), complaint) && strings.Contains(string(out), "replay with") {
					return
				}
			}
			t.Fatalf("the simulation did not say %q: %v\n%.2000s", m.complaint, err, out)
		})
	}
}
