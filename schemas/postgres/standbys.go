package postgres

// StandbyTables creates the tables that record standbys, their progress, and retired copies. They
// lie outside the standby, which holds the tenant's objects and nothing else. Both
// setup and a restore into another server make them.
const StandbyTables = `CREATE TABLE IF NOT EXISTS tidemark.standbys (
  name name PRIMARY KEY,
  schema oid, -- null only inside the transaction that creates the schema
  job text NOT NULL,
  layout text,
  checkpoint text NOT NULL DEFAULT '',
  goal text NOT NULL DEFAULT '', -- set once it has been rolled forward
  settled boolean NOT NULL DEFAULT false,
  retired jsonb -- set if it is no standby, but a copy that a promotion put aside
);
CREATE TABLE IF NOT EXISTS tidemark.standby_steps (job text, step text, PRIMARY KEY (job, step))`

// The classes of Tidemark's advisory locks. The second key is the hash of a name.
const (
	InstallLock = 0x544d0000 + iota
	BaselineLock
	StandbyLock
	RenameLock
)
