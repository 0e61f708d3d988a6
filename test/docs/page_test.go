package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const root = "../.."

// page is a Markdown file.
type page struct {
	name   string // from the root
	prose  string // without its code blocks
	blocks []block
}

type block struct{ language, text string }

var fenced = regexp.MustCompile("(?ms)^ *```(\\w*)[^\n]*\n(.*?)^ *```$")

func readPage(t *testing.T, name string) page {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, name))
	if err != nil {
		t.Fatal(err)
	}
	p := page{name: name, prose: fenced.ReplaceAllString(string(text), "")}
	for _, match := range fenced.FindAllStringSubmatch(string(text), -1) {
		p.blocks = append(p.blocks, block{match[1], match[2]})
	}
	return p
}

// eachPage runs a subtest for the README and for each page under docs.
func eachPage(t *testing.T, test func(*testing.T, page)) {
	paths, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if len(paths) == 0 {
		t.Fatal("found no page under docs")
	}
	t.Run("README.md", func(t *testing.T) {
		if _, err := os.Stat(filepath.Join(root, "README.md")); err != nil {
			testenv.Missing(t, err.Error())
		}
		test(t, readPage(t, "README.md"))
	})
	for _, path := range paths {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) { test(t, readPage(t, "docs/"+name)) })
	}
}
