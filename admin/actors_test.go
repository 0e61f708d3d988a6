package admin

import (
	"net/http"
	"strings"
	"testing"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
)

func TestActorsAreListedByBranchSearchAndWeight(t *testing.T) {
	sys := start(t, actor.Config{})
	workers := spawnPool(t, sys, "Orders", 250)
	spawnPool(t, sys, "mail", 2)
	backlog(t, workers[200], 7)
	must(t, workers[100].Tell(crash{}))
	testenv.Eventually(t, "the restart", func() bool { return sys.Stats().Restarts == 1 })
	h := handlerOf(t, sys)

	top := read[ActorList](t, h, "/actors?parent=root")
	if top.Total != 2 || top.Actors[0].Name != "Orders" || top.Actors[0].Children != 250 {
		t.Fatalf("the roots are %+v", top)
	}
	orders := top.Actors[0].ID
	for query, want := range map[string]struct {
		total, shown int
		first        string
	}{
		"":                                 {254, 100, orders},
		"parent=" + orders + "&offset=240": {250, 10, workers[240].String()},
		"search=ORDER":                     {1, 1, orders},
		"search=worker&limit=3":            {252, 3, workers[0].String()},
		"search=" + workers[9].String():    {1, 1, workers[9].String()},
		"sort=mailbox&limit=1":             {254, 1, workers[200].String()},
		"sort=restarts&limit=1":            {254, 1, workers[100].String()},
		"offset=999":                       {254, 0, ""},
		"parent=nobody":                    {0, 0, ""},
	} {
		got := read[ActorList](t, h, "/actors?"+query)
		if got.Total != want.total || len(got.Actors) != want.shown || want.shown > 0 && got.Actors[0].ID != want.first {
			t.Errorf("%q gave %d of %d, from %v; want %+v", query, len(got.Actors), got.Total, got.Actors[:min(1, len(got.Actors))], want)
		}
	}
	for query, want := range map[string]string{"limit=10001": "0 to 10000", "offset=-1": "offset", "sort=size": "mailbox", "q=x": "search"} {
		if response := get(h, "/actors?"+query); response.Code != http.StatusBadRequest || !strings.Contains(response.Body.String(), want) {
			t.Errorf("%q gave %d: %s", query, response.Code, response.Body)
		}
	}
}

func FuzzActorQuery(f *testing.F) {
	sys := start(f, actor.Config{})
	spawnPool(f, sys, "pool", 5)
	c := takeCensus(sys)
	f.Add("parent=root&search=o&sort=mailbox&offset=1&limit=2")
	f.Fuzz(func(t *testing.T, raw string) {
		if q, err := parseActorQuery(raw); err == nil {
			if list := c.list(q); len(list.Actors) > min(q.limit, list.Total) {
				t.Errorf("%d actors of %d, with a limit of %d", len(list.Actors), list.Total, q.limit)
			}
		}
	})
}

// BenchmarkLargeNode is what being watched costs a node with 100,000 actors.
func BenchmarkLargeNode(b *testing.B) {
	sys := start(b, actor.Config{})
	spawnPool(b, sys, "pool", 100_000)
	h := handlerOf(b, sys)
	for name, work := range map[string]func(){"census": func() { takeCensus(sys) }, "scrape": func() { get(h, "/metrics") }} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				work()
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N), "ms/op")
		})
	}
}
