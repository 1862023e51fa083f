// Package cclient tests the C client, built with ASan and UBSan, against real
// providers, the recorded messages of version 1, and a peer that sends nonsense.
package cclient
