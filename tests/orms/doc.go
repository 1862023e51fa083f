// Package orms checks that programs on GORM, sqlx, bun, ent, goose and
// golang-migrate do the same on a served database as on mattn/go-sqlite3. It is
// a module of its own, to keep those libraries out of Transom's dependencies.
package orms
