// Package robust holds only tests. They run the real command, and check that it
// keeps working and loses nothing when peers are killed, stall or take too
// much, and when the machine runs short. docs/limits.md says what they show.
//
// TRANSOM_LONG=1 runs them at full size, and TRANSOM_SEED changes their
// random choices.
package robust
