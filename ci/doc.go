// Package ci owns the checks on the repository as a whole: its layers, its
// recorded surface and its documents. It has only tests. The scripts beside
// them are the steps of .ci/run.
package ci
