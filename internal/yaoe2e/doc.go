// Package yaoe2e tests the YaoBase engine from outside, by running the tidemark binary.
// No YaoBase server takes part. The files are either those that YaoBase's own code wrote,
// with their expected rows, or a simulated cluster's, whose model says what is right.
// MariaDB takes the SqlServer's place.
//
// The harness is bintest and harness_*_test.go. Run it with -count=1. To repeat a test's
// random choices, give the -seed that it printed. For a longer search, give -histories
// and -steps.
package yaoe2e
