package pods

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/idlist"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	name    vigil.Addr = "pods"
	nameLag            = 200 * time.Millisecond
	// calm is how long the mended fleet runs before it is judged.
	calm = 20 * time.Second
	// listed is how many missing voters a problem names before it counts the rest.
	listed = 12
)

// Node is a cluster.Node of any release.
type Node interface {
	vigil.Elector
	Voters() []vigil.ID
}

// Start starts a pod.
type Start func(vigil.Config, *cluster.Options) (Node, error)

// Fleet is a story's pods.
type Fleet struct {
	*vigiltest.Cluster[Node]
	Terms *vigiltest.LeadLog

	started int
	cutOff  []vigil.ID
	dead    int    // pods that are yet to be replaced
	repairs []task // in order of time
}

type task struct {
	at time.Duration
	do func()
}

// Play runs a story, mends everything, and lets the fleet calm down.
func Play(t vigiltest.TB, story Story, start Start) *Fleet {
	net := vigiltest.NewNetwork(story.Seed)
	net.GiveEvidence()
	net.Publish(name, nameLag)
	f := &Fleet{Terms: vigiltest.NewLeadLog(net)}
	f.Cluster = vigiltest.NewCluster(t, net, vigiltest.Topology{}, func(cfg vigil.Config) (Node, error) {
		node, err := start(cfg, &cluster.Options{Seeds: []vigil.Addr{name}})
		if err == nil {
			f.recordTerms(cfg.ID, node)
		}
		return node, err
	})
	for range story.Size {
		f.startPod()
		f.Run(50 * time.Millisecond)
	}
	f.Run(9 * time.Second)
	for _, step := range story.Steps {
		f.apply(step)
		f.wait(step.Then)
	}
	for len(f.repairs) > 0 {
		f.wait(f.repairs[0].at - f.Now())
	}
	f.Run(calm)
	return f
}

func (f *Fleet) recordTerms(id vigil.ID, node Node) {
	end := func() {}
	node.OnLeader(func(leader vigil.ID) {
		end()
		end = func() {}
		if leader == id {
			end = f.Terms.Begin(id)
		}
	})
}

// startPod gives the pod an ID that does not sort by age, as those of a Deployment do not.
func (f *Fleet) startPod() {
	f.Start(vigil.ID(fmt.Sprintf("%02d-pod%d", (f.started*37+int(f.Seed()))%100, f.started)))
	f.started++
}

// wait runs for d, with the repairs that fall due.
func (f *Fleet) wait(d time.Duration) {
	end := f.Now() + d
	for len(f.repairs) > 0 && f.repairs[0].at <= end {
		next := f.repairs[0]
		f.repairs = f.repairs[1:]
		f.Run(next.at - f.Now())
		next.do()
	}
	f.Run(end - f.Now())
}

func (f *Fleet) repairAfter(d time.Duration, do func()) {
	f.repairs = append(f.repairs, task{f.Now() + d, do})
	slices.SortStableFunc(f.repairs, func(a, b task) int { return cmp.Compare(a.at, b.at) })
}

// choose returns the pods that a step strikes: at most limit of those that are up.
func (f *Fleet) choose(s Step, limit int) []vigil.ID {
	if limit <= 0 {
		return nil
	}
	up := slices.DeleteFunc(f.Running(), func(id vigil.ID) bool { return slices.Contains(f.cutOff, id) })
	first := s.First % len(up)
	if leader := slices.IndexFunc(up, f.leads); s.AtLeader && leader >= 0 {
		first = leader
	}
	return slices.Concat(up[first:], up[:first])[:1+s.Count%min(limit, len(up))]
}

func (f *Fleet) apply(s Step) {
	size, down := len(f.Running())+f.dead, f.dead+len(f.cutOff)
	mayFail := (size-1)/2 - down
	each := func(ids []vigil.ID, do func(vigil.ID)) {
		for _, id := range ids {
			do(id)
			f.wait(s.Gap)
		}
	}
	add := func(vigil.ID) { f.startPod() }
	fail := func(how func(vigil.ID)) {
		each(f.choose(s, mayFail), func(id vigil.ID) {
			how(id)
			f.dead++
			f.repairAfter(s.Lasts, func() { f.dead--; f.startPod() })
		})
	}

	switch s.Kind {
	case Rollout:
		if size-1 > 2*down { // one pod is down at a time
			each(f.choose(s, size), func(id vigil.ID) { f.Stop(id); f.startPod() })
		}
	case Surge:
		old := f.choose(s, size)
		each(old, add)
		f.wait(time.Second) // until the new pods are ready
		each(old, f.Stop)
	case ScaleUp:
		each(f.choose(s, most-size), add)
	case ScaleDown:
		each(f.choose(s, size-max(fewest, 2*down+1)), f.Stop)
	case Kill:
		fail(f.Kill)
	case LoseHosts:
		fail(f.Crash)
	case Split:
		if side := f.choose(s, mayFail); f.cutOff == nil && side != nil {
			f.cutOff = side
			f.Partition(side)
			f.repairAfter(s.Lasts, func() { f.cutOff = nil; f.Heal() })
		}
	}
}

// Leaders returns the pods that name themselves as the leader.
func (f *Fleet) Leaders() []vigil.ID {
	return slices.DeleteFunc(f.Running(), func(id vigil.ID) bool { return !f.leads(id) })
}

func (f *Fleet) leads(id vigil.ID) bool { return f.Node(id).Leader() == id }

// ExplainsItself checks that a pod without a leader names the missing voters, and the ways out.
func (f *Fleet) ExplainsItself(id vigil.ID) error {
	node, running := f.Node(id), f.Running()
	missing := slices.DeleteFunc(node.Voters(), func(id vigil.ID) bool { return slices.Contains(running, id) })
	problems := node.Stats().Problems
	for _, p := range problems {
		namesMissing := len(missing) > 0 && strings.Contains(p.Detail, idlist.Plain(missing, listed))
		if p.Kind == "no_majority" && namesMissing && strings.Contains(p.Remedy, "Remove") && strings.Contains(p.Remedy, "MinorityAfter") {
			return nil
		}
	}
	return fmt.Errorf("%s has no leader and misses the voters %v, but says: %v", id, missing, problems)
}
