package yaobase

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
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
	tenantsNote = "tenants_" // tenants that the log has shown, by a seq
	loadedNote  = "loaded_"  // a table that came with rows, at a seq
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

// metTenants lists the tenants that the tap has noted after a seq.
func (s *source) metTenants(ctx context.Context, after int64) (tenants []string, err error) {
	names, err := s.Notes.List(ctx)
	if err != nil {
		return nil, err
	}
	s.noted.Lock()
	defer s.noted.Unlock()
	known := map[string][]string{}
	for _, name := range names {
		if seq, ok := noteNumber(name, tenantsNote); !ok || seq <= after {
			continue
		}
		found, ok := s.noted.of[name]
		if !ok {
			var note tenantList
			if _, err := s.Notes.Get(ctx, name, &note); err != nil {
				return nil, err
			} else if note.Log == s.name() {
				found = note.Names
			}
		}
		known[name], tenants = found, append(tenants, found...)
	}
	s.noted.of = known
	return tenants, nil
}

// noteFreeze keeps what bears on the versions that DataServers may still have.
func (s *source) noteFreeze(ctx context.Context, f freeze) error {
	const kept = 4
	if err := s.Notes.Put(ctx, noteName(freezeNote, f.Version), f); err != nil {
		return err
	}
	var oldest freeze
	if _, err := s.Notes.Get(ctx, noteName(freezeNote, f.Version-kept+1), &oldest); err != nil {
		return err
	}
	return s.deleteNotes(ctx, func(name string) bool {
		version, isFreeze := noteNumber(name, freezeNote)
		met, isTenants := noteNumber(name, tenantsNote)
		loaded, isLoaded := noteNumber(name, loadedNote)
		return isFreeze && version <= f.Version-kept || isTenants && met < oldest.Seq || isLoaded && loaded < oldest.Seq
	})
}
