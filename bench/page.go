package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const (
	pageName   = "results.md"
	plotFolder = "plots"
)

// page is the document whose marked parts the sections replace.
type page struct {
	folder string
	mu     sync.Mutex // held while a section is replaced
}

// openPage makes sure that the page has a place for each section before any time is
// spent. It is copied from docs to out, unless an earlier run has left one there.
func openPage(docs, out string, chosen []section) (*page, error) {
	p := &page{folder: cmp.Or(out, docs)}
	text, err := os.ReadFile(p.path())
	if errors.Is(err, fs.ErrNotExist) {
		text, err = os.ReadFile(filepath.Join(docs, pageName))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: run from the root of the repository, or name the page's folder with -docs", err)
	}
	for _, s := range chosen {
		if _, err := splice(string(text), s.name, ""); err != nil {
			return nil, err
		}
	}
	if err := os.MkdirAll(filepath.Join(p.folder, plotFolder), 0o755); err != nil {
		return nil, err
	}
	return p, save(p.path(), string(text))
}

func (p *page) path() string { return filepath.Join(p.folder, pageName) }

// replace reads the page afresh, so that prose which was edited during the run stays.
func (p *page) replace(name, body string, plots map[string]string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for file, svg := range plots {
		if err := save(filepath.Join(p.folder, plotFolder, file), svg); err != nil {
			return err
		}
	}
	old, err := os.ReadFile(p.path())
	if err != nil {
		return err
	}
	text, err := splice(string(old), name, body)
	if err != nil {
		return err
	}
	return save(p.path(), text)
}

// splice puts body between the named section's markers.
func splice(text, name, body string) (string, error) {
	begin, end := "<!-- bench:"+name+" -->", "<!-- /bench:"+name+" -->"
	before, rest, _ := strings.Cut(text, begin)
	_, after, found := strings.Cut(rest, end)
	if !found || strings.Count(text, begin) > 1 {
		return "", fmt.Errorf("%s must have one %s, and then %s", pageName, begin, end)
	}
	return before + begin + "\n\n" + strings.TrimSpace(body) + "\n\n" + end + after, nil
}

// save leaves the old file or the new, however the run ends.
func save(path, text string) error {
	if err := os.WriteFile(path+".new", []byte(text), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
