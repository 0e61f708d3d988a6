package procgroup_test

import (
	"context"
	"fmt"
	"log"
	"os/exec"
	"time"

	"github.com/vigil/vigil/internal/procgroup"
)

func Example() {
	group, err := procgroup.Start(exec.Command("sleep", "60"), 5*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	exit := group.Stop(context.Background())
	fmt.Println(exit.Code, exit.Forced)
	// Output: 143 false
}
