// Package access holds the tests of access control from end to end: a provider
// and its clients run as different users, and the database lies in a folder
// that only the provider's user can enter. The tests need root.
package access
