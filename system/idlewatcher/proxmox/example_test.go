package proxmox_test

import (
	"fmt"
	"log"
	"time"

	"github.com/vigil/vigil/system/idlewatcher"
	"github.com/vigil/vigil/system/idlewatcher/proxmox"
)

func ExampleNew() {
	provider, err := proxmox.New(proxmox.Config{
		URL: "https://pve.example:8006", TokenID: "vigil@pve!idle", Secret: "the token's secret", Node: "pve1", VMID: 101,
	})
	if err != nil {
		log.Fatal(err)
	}
	// This goes to Manager.Watch.
	wiki := idlewatcher.Container{Name: "wiki", Provider: provider, Target: "http://:80", IdleTimeout: time.Hour}
	fmt.Println(wiki.Provider.Info().ID)
	// Output: https://pve.example:8006/api2/json/nodes/pve1/lxc/101
}
