// Package e2e holds the tests of the whole path: a client, a provider in
// another process, and a real SQLite file. Each ends by checking that the
// provider has given back its descriptors, windows and read transactions.
package e2e
