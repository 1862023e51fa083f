// Package output owns the formats in which the command prints rows.
package output
