// Package broker owns the starting of providers on demand.
//
// [Serve] is the broker. It reads manifests, and when a client asks for an
// authority that nobody serves, it checks the client's right and starts the
// declared process. From then on the client talks to the provider directly, so
// the broker can stop or die without disturbing either.
//
// Any command that publishes a provider can be declared. One built on [App]
// also takes its authorities and policies from the manifests, and can be asked
// for a further provider while it runs. [Link] lets a multiprocess provider
// run inside its clients. docs/broker.md is the manual.
package broker
