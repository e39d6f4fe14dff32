// Package routetest checks that every route from a history to rows gives the rows
// of a plain model. It holds only tests.
package routetest
