package applier

import (
	"context"
	"os"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Staging is a baseline that the database is to load from files, with the operator's help.
type Staging struct {
	Dir, Standby string
	// App and DataDirs say where the database keeps its files.
	App      string
	DataDirs []string
	Manifest *schemas.Manifest
	// Stored is the manifest's catalog.
	Stored *schemas.Catalog
	// Names has the standby's name for each table to load, by the tenant's id.
	Names map[int64]string
	// IDs are the new ids that the user has chosen, by name. Any others are above Taken.
	IDs   map[string]int64
	Taken int64
	// Fetch returns a checked copy of a tablet.
	Fetch func(context.Context, schemas.Tablet) (*os.File, error)
}

// Staged is how far a Staging has come.
type Staged struct {
	Dir   string `json:"dir"`
	Files int    `json:"files"`
	Rows  int64  `json:"rows"`
	Bytes int64  `json:"bytes"`
	// IDs are the tables' new ids, by name.
	IDs map[string]int64 `json:"table_ids"`
	// Loaded means that the database holds exactly these files.
	Loaded bool `json:"loaded"`
	// Commands are the lines of a shell script for the operator.
	Commands []string `json:"commands"`
	// Waiting says what has yet to happen, and Warnings what could not be checked.
	Waiting  []string `json:"waiting"`
	Warnings []string `json:"warnings"`
}
