package sqlite_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/system/jobs/sqlite"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "jobs")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	db, err := sqlite.Open(filepath.Join(dir, "jobs.db"))
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	var mode string
	err = db.QueryRow("PRAGMA journal_mode").Scan(&mode)
	fmt.Println(mode, err)
	// Output: wal <nil>
}

func TestPathIsTakenLiterally(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a b%20#?mode=memory.db")
	for _, statement := range []string{"CREATE TABLE kept (n)", "SELECT * FROM kept"} {
		db, err := sqlite.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		_, err = db.Exec(statement)
		if err = errors.Join(err, db.Close()); err != nil {
			t.Fatal(err)
		}
	}
	if info, err := os.Stat(path); err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Fatalf("got %v, %v; want a private file with the table in it", info, err)
	}
}

func TestBadPathsAreRefused(t *testing.T) {
	for _, path := range []string{"", ":memory:", filepath.Join(t.TempDir(), "absent", "jobs.db")} {
		if db, err := sqlite.Open(path); err == nil {
			db.Close()
			t.Errorf("%q was opened", path)
		}
	}
}
