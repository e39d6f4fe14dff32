package yaobase

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// The kinds of note. The log has the schema only at a freeze, and recycles that file
// whether or not a tap has got far past it.
const (
	stateNote   = "state_"   // a state, as of a seq
	freezeNote  = "freeze_"  // a major freeze, by its version
	tenantsNote = "tenants_" // tenants of shared tables, first met by a seq
)

func noteName(kind string, number int64) string { return fmt.Sprintf("%s%020d", kind, number) }

// noteNumber undoes noteName.
func noteNumber(name, kind string) (int64, bool) {
	rest, ok := strings.CutPrefix(name, kind)
	n, err := strconv.ParseInt(rest[:min(20, len(rest))], 10, 64)
	return n, ok && err == nil
}

// putNote names a note by its content too, since another era may come by the same seq.
func (s *source) putNote(ctx context.Context, kind string, seq int64, note any) (string, error) {
	content, err := json.Marshal(note)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(content)
	name := fmt.Sprintf("%s_%x", noteName(kind, seq), sum[:8])
	return name, s.Notes.Put(ctx, name, json.RawMessage(content))
}

func (s *source) deleteNotes(ctx context.Context, doomed func(name string) bool) error {
	names, err := s.Notes.List(ctx)
	for _, name := range names {
		if err == nil && doomed(name) {
			err = s.Notes.Delete(ctx, name)
		}
	}
	return err
}

// prune keeps the state that the archive resumes from, and the one before it, for an
// archive that loses its newest part.
func (s *source) prune(ctx context.Context, archived string) error {
	names, err := s.Notes.List(ctx)
	if err != nil {
		return err
	}
	old := slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, stateNote) || name >= archived })
	for _, name := range old[:max(0, len(old)-1)] {
		if err := s.Notes.Delete(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

type tenantList struct {
	// Log is the source's name for the way in which it found them.
	Log   string   `json:"log"`
	Names []string `json:"names"`
}

// notedTenants remembers each note's tenants, as notes never change.
type notedTenants struct {
	sync.Mutex
	of map[string][]string
}

// metTenants lists the tenants that the tap has noted: those of shared tables, or the
// databases of its newest state, if that is after a seq.
func (s *source) metTenants(ctx context.Context, after int64) (tenants []string, err error) {
	names, err := s.Notes.List(ctx)
	if err != nil {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool {
		seq, isState := noteNumber(name, stateNote)
		return s.Column == "" && (!isState || seq <= after) || s.Column != "" && !strings.HasPrefix(name, tenantsNote)
	})
	if s.Column == "" {
		names = names[max(0, len(names)-1):]
	}
	s.noted.Lock()
	defer s.noted.Unlock()
	known := map[string][]string{}
	for _, name := range names {
		found, ok := s.noted.of[name]
		if !ok {
			if found, err = s.tenantsIn(ctx, name); err != nil {
				return nil, err
			}
		}
		known[name], tenants = found, append(tenants, found...)
	}
	s.noted.of = known
	return tenants, nil
}

func (s *source) tenantsIn(ctx context.Context, name string) ([]string, error) {
	var note struct {
		state
		tenantList
	}
	if _, err := s.Notes.Get(ctx, name, &note); err != nil || note.Schema == nil && note.Log != s.name() {
		return nil, err
	} else if note.Schema == nil {
		return note.Names, nil
	}
	return slices.Collect(maps.Keys(s.divide(note.Schema))), nil
}
