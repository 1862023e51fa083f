// Package interop tests the clients of one build against the provider of another.
//
// The clients are those of the checkout that holds this folder, built for GOARCH.
// The provider is the command that $TRANSOM_TEST_PROVIDER names, or else the
// checkout's own, built for this machine. ci/compatible.sh copies the folder into
// the last release, so these tests may use only what that release has, in
// internal/testenv too.
package interop
