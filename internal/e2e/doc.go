// Package e2e tests the tidemark binary from outside, as processes against real
// servers. It imports nothing of the product: what a restore should hold is read
// from the source with plain SQL.
//
// The harness is bintest and harness_*_test.go. A test makes a site, runs commands
// on it, records moments of its tenants, and compares standbys with them. Every
// command is checked for leaked passwords and row values. To repeat a test's random
// choices, give the -seed that it printed.
//
// Run it with -count=1: the test cache does not know that the binary has changed.
package e2e
