package agent

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/omega/filestore"
	"github.com/vigil-fd/vigil/ttl"
)

type startFunc func(*agent, vigil.Config) (vigil.Detector, error)

type algorithm struct {
	name, summary string
	flags         []string // that only some algorithms take
	start         startFunc
}

// algorithms returns those that the program offers. The first is its default.
func (s *settings) algorithms() []algorithm {
	if !s.isCommand {
		return detectors()
	}
	flags := []string{"peers", "seeds", "advertise", "meta", "policy", "max-pause", "tags", "tag", "role", "expect", "priority", "minority-after", "allow-remove"}
	return append([]algorithm{{"cluster", "who is alive and who leads, with no list of members", flags, startCluster}}, detectors()...)
}

func detectors() []algorithm {
	membership := []string{"peers", "seeds", "advertise", "members", "meta", "policy", "max-pause"}
	election := []string{"peers", "members", "state-dir", "quorum"}
	trust := []string{"peers", "policy"}
	return []algorithm{
		{"ttl", "who is alive, over any number of hops", membership, startTTL},
		{"addpath", "the same, with paths and a picture of the topology", membership, startAddpath},
		{"omega", "who leads: the node that is suspected least", election, startOmega(omega.LeastSuspected)},
		{"omega-fixed", "the same, among -members", election, startOmega(omega.LeastSuspectedFixed)},
		{"omega-restarts", "who leads: the node that has restarted least", election, startOmega(omega.FewestRestarts)},
		{"impact", "whether enough of the -peers are up, by -policy", trust, startImpact(impact.TimerBased)},
		{"impact-pattern", "the same, with no timeout", trust, startImpact(impact.MessagePattern)},
		{"impact-responder", "only answers the nodes that run impact", nil, startResponder},
	}
}

func (s *settings) chosenAlgorithm() (algorithm, error) {
	var names []string
	for _, a := range s.algorithms() {
		if a.name == s.algorithm {
			return a, nil
		}
		names = append(names, a.name)
	}
	return algorithm{}, fmt.Errorf("-algorithm %q is unknown: use one of %s", s.algorithm, strings.Join(names, ", "))
}

func (s *settings) join() *vigil.Join {
	if len(s.seeds) == 0 && len(s.peers) > 0 && s.advertise == "" {
		return nil // the given links, and no others
	}
	return &vigil.Join{Seeds: s.seeds, Advertise: vigil.Addr(s.advertise)}
}

func startCluster(a *agent, cfg vigil.Config) (vigil.Detector, error) {
	tags := make(map[string]string)
	if a.meta != "" {
		tags["meta"] = a.meta // a member's metadata holds its tags
	}
	maps.Copy(tags, a.tags)
	return cluster.Start(cfg, &cluster.Options{
		Seeds: a.seeds, Advertise: vigil.Addr(a.advertise), Tags: tags, MaxPause: a.maxPause,
		Role: a.role, Expect: a.expect, Priority: a.priority, MinorityAfter: a.minorityAfter,
	})
}

func startTTL(a *agent, cfg vigil.Config) (vigil.Detector, error) {
	return ttl.Start(cfg, &ttl.Options{Members: a.members, Join: a.join(), Meta: a.meta, MaxPause: a.maxPause})
}

func startAddpath(a *agent, cfg vigil.Config) (vigil.Detector, error) {
	return addpath.Start(cfg, &addpath.Options{Members: a.members, Join: a.join(), Meta: a.meta, MaxPause: a.maxPause})
}

func startOmega(rule omega.Algorithm) startFunc {
	return func(a *agent, cfg vigil.Config) (vigil.Detector, error) {
		opts := &omega.Options{Algorithm: rule, Members: a.members, Quorum: a.quorum}
		if a.stateDir != "" {
			// A file for each ID, so that nodes on one machine can share the folder.
			store, err := filestore.Open(filepath.Join(a.stateDir, url.QueryEscape(a.id)+".state"))
			if err != nil {
				return nil, fmt.Errorf("-state-dir: %w", err)
			}
			a.closeLater(store)
			opts.Store = store
		}
		return omega.Start(cfg, opts)
	}
}

func startImpact(rule impact.Algorithm) startFunc {
	return func(a *agent, cfg vigil.Config) (vigil.Detector, error) {
		if a.policy == nil {
			return nil, errors.New("-policy is missing: name a file of weights and thresholds, as -h shows")
		}
		return impact.Start(cfg, &impact.Options{Policy: a.policy, Algorithm: rule})
	}
}

func startResponder(_ *agent, cfg vigil.Config) (vigil.Detector, error) { return impact.Respond(cfg) }
