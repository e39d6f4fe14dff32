package site

import (
	"context"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
)

// For returns the source whose log has a tenant: s itself, unless it is a group.
func (s *Source) For(tenant string) (*Source, error) {
	if s.Group == nil {
		return s, nil
	}
	s.opening.Lock()
	defer s.opening.Unlock()
	if member := s.members[tenant]; member != nil {
		return member, nil
	}
	database, err := s.Group.Open(tenant)
	if err != nil {
		return nil, s.Wrap(err)
	}
	s.members[tenant] = &Source{
		Source: s.Source, Engine: s.Engine, Database: database, Member: tenant,
		Archive: s.Archive.Member(tenant), Topic: s.Topic + "." + topicSuffix(tenant),
	}
	return s.members[tenant], nil
}

var notInTopic = regexp.MustCompile(`[^A-Za-z0-9_-]`)

// topicSuffix is legal on every bus. Its start is for people, and its hash keeps names apart.
func topicSuffix(tenant string) string {
	stem, sum := notInTopic.ReplaceAllString(tenant, "_"), sha256.Sum256([]byte(tenant))
	return fmt.Sprintf("%s-%x", stem[:min(len(stem), 16)], sum[:8])
}

// StoredLogs returns a source for each log that the store has of s.
func (s *Source) StoredLogs(ctx context.Context) (logs []*Source, err error) {
	if s.Group == nil {
		return append([]*Source{s}, s.Shards...), nil
	}
	names, err := s.Archive.Members(ctx)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		log, err := s.For(name)
		if err != nil {
			return nil, err
		}
		logs = append(logs, log)
	}
	return logs, nil
}

// Member is a tenant of a group, as it is now.
type Member struct {
	producers.Member
	Source *Source
	// Released means that teardown has taken it out, and only setup puts it back.
	Released bool
}

// Tapped reports whether the member's log is to be read.
func (m Member) Tapped() bool { return !m.Stray && !m.Released }

// Members asks a group's server what it has.
func (s *Source) Members(ctx context.Context) (members []Member, err error) {
	listed, err := s.Group.Members(ctx)
	if err != nil {
		return nil, err
	}
	released, err := s.Archive.Released(ctx)
	if err != nil {
		return nil, err
	}
	for _, m := range listed {
		source, err := s.For(m.Name)
		if err != nil {
			return nil, err
		}
		members = append(members, Member{Member: m, Source: source, Released: released[m.Name] == m.ID})
	}
	return members, nil
}

// LiveMembers is Members, but does not wait long.
func (s *Source) LiveMembers(ctx context.Context) ([]Member, error) {
	ctx, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	return s.Members(ctx)
}

// FindMember reports whether a group's server has a tenant or a stray of that name.
func (s *Source) FindMember(ctx context.Context, name string) (Member, bool, error) {
	members, err := s.Members(ctx)
	if at := slices.IndexFunc(members, func(m Member) bool { return m.Name == name }); at >= 0 {
		return members[at], true, nil
	}
	return Member{}, false, err
}

// Trouble says why a member is left alone, if it is.
func (m Member) Trouble() (schemas.Finding, bool) {
	switch {
	case m.Stray:
		return schemas.Finding{
			Severity: schemas.Problem, Message: fmt.Sprintf("%q is no tenant any more, and the server still keeps its log, which could fill the disk", m.Name),
			Fix: "give its name to `tidemark teardown --tenant`",
		}, true
	case m.Released:
		return schemas.Finding{
			Severity: schemas.Warning, Message: "teardown has taken it out, so it is not protected", Fix: "`tidemark setup` puts it back",
		}, true
	}
	return schemas.Finding{}, false
}

// TenantNames lists the tenants that exist now.
func (s *Source) TenantNames(ctx context.Context) (names []string, err error) {
	if s.Group == nil {
		return s.Database.Tenants(ctx)
	}
	members, err := s.Group.Members(ctx)
	for _, m := range members {
		if !m.Stray {
			names = append(names, m.Name)
		}
	}
	return names, err
}

// Close ends the source's connections, and its members'.
func (s *Source) Close() {
	if s.Group == nil {
		s.Database.Close()
		return
	}
	s.opening.Lock()
	defer s.opening.Unlock()
	for _, member := range s.members {
		member.Close()
	}
	s.Group.Close()
}
