// Package schemas is the vocabulary that every other package speaks: positions,
// entries, changes, catalogs, mappings and manifests, with their Avro schemas.
// docs/formats.md describes the same bytes for readers in other languages.
package schemas

// FormatVersion is the version of every stored document that this build writes,
// and the only one it reads.
const FormatVersion = 1
