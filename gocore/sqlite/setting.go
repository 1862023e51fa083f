package sqlite

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A pragmaCall is the text of one PRAGMA.
type pragmaCall struct {
	name  string
	value string // folded and unquoted
	set   bool   // it has a value
}

// readPragma reads "PRAGMA [main.]name", which "= value" or "(value)" may follow.
func readPragma(sql string) (call pragmaCall, ok bool) {
	words := expr.Words(strings.TrimRight(sqlconn.SkipBlank(sql), "; \t\r\n"))
	if n := len(words); n > 0 && words[n-1] == ";" { // before a comment
		words = words[:n-1]
	}
	if len(words) > 3 && words[1] == "main" && words[2] == "." {
		words = words[2:]
	}
	if len(words) < 2 {
		return call, false
	}
	call.name, words = words[1], words[2:]
	switch n := len(words); {
	case n == 0:
		return call, true
	case words[0] == "=":
		words = words[1:]
	case words[0] == "(" && words[n-1] == ")":
		words = words[1 : n-1]
	default:
		return call, false
	}
	call.value, call.set = strings.Join(words, ""), true
	return call, len(words) == 1 || len(words) == 2 && (words[0] == "-" || words[0] == "+")
}

// pragma runs a PRAGMA that is a setting or upkeep. For any other it returns nil
// and no error, and the statement is then allowed only if it describes the schema.
func (p *Provider) pragma(ctx context.Context, sql string) (cursor.Source, error) {
	call, ok := readPragma(sql)
	if !ok {
		return nil, nil
	}
	config, what := p.db.engine.Config(), "PRAGMA "+call.name
	switch call.name {
	case "foreign_keys":
		return p.foreignKeys(ctx, call)
	case "user_version", "application_id":
		return p.headerNumber(ctx, call)

	// Programs set these as they start. They belong to the provider, so the
	// answer is what is in force, which is how SQLite itself declines a value.
	case "busy_timeout":
		return oneValue("timeout", config.BusyTime.Milliseconds())
	case "synchronous":
		if config.NoSync {
			return oneValue(call.name, 1)
		}
		return oneValue(call.name, 2)
	case "journal_size_limit":
		return oneValue(call.name, config.MaxWALBytes)
	case "analysis_limit", "auto_vacuum", "cache_size", "cache_spill", "encoding", "mmap_size", "page_size",
		"temp_store", "threads", "trusted_schema", "wal_autocheckpoint":
		return p.db.Query(ctx, what)

	// A program that asks for another value of these depends on getting it.
	case "journal_mode":
		return p.fixedSetting(ctx, call, "wal")
	case "locking_mode":
		return p.fixedSetting(ctx, call, "normal")
	case "case_sensitive_like", "ignore_check_constraints", "legacy_alter_table", "query_only", "read_uncommitted",
		"recursive_triggers", "writable_schema":
		return p.fixedSetting(ctx, call, "0", "off", "false", "no")

	case "page_count", "freelist_count", "schema_version":
		if !content.AccessOf(ctx).Owner() { // they tell of hidden tables too
			return nil, p.mayMaintain(ctx, what)
		}
		return p.fixedSetting(ctx, call)
	case "integrity_check", "quick_check", "foreign_key_check":
		if err := p.mayMaintain(ctx, what); err != nil {
			return nil, err
		}
		return p.db.Query(ctx, sql)
	case "defer_foreign_keys", "incremental_vacuum", "optimize", "wal_checkpoint":
		return p.upkeep(ctx, call, sql)
	}
	return nil, nil
}

func oneValue[T int | int64](column string, value T) (cursor.Source, error) {
	rows := cursor.NewMatrix(column)
	return rows, rows.Add(value)
}

// fixedSetting reads a pragma, and refuses to set it to any but the harmless values.
func (p *Provider) fixedSetting(ctx context.Context, call pragmaCall, harmless ...string) (cursor.Source, error) {
	if call.set && !slices.Contains(harmless, call.value) {
		return nil, errcode.Denied.Errorf("PRAGMA %s cannot be set to %.40q, since that would change it for every client", call.name, call.value)
	}
	return p.db.Query(ctx, "PRAGMA "+call.name)
}

// foreignKeys reads or sets the pragma for the calling client alone.
func (p *Provider) foreignKeys(ctx context.Context, call pragmaCall) (cursor.Source, error) {
	state := new(caller.SQLState)
	if c := caller.Of(ctx); c != nil {
		state = c.SQLState()
	}
	if set := state.ForeignKeys.Load(); !call.set && set != nil && !*set {
		return oneValue(call.name, 0)
	} else if !call.set {
		return oneValue(call.name, 1)
	}
	on, ok := readSwitch(call.value)
	if !ok {
		return nil, errcode.Invalid.Errorf("PRAGMA foreign_keys takes ON or OFF, not %.40q", call.value)
	}
	if !on {
		if err := p.mayMaintain(ctx, "turning foreign keys off"); err != nil {
			return nil, err
		}
	}
	if !p.db.engine.InTransaction(ctx) { // where SQLite ignores it too
		state.ForeignKeys.Store(&on)
	}
	return cursor.NewMatrix(), nil
}

func readSwitch(value string) (on, ok bool) {
	switch value {
	case "on", "true", "yes":
		return true, true
	case "off", "false", "no":
		return false, true
	}
	n, err := strconv.Atoi(value)
	return n != 0, err == nil
}

// headerNumber reads or sets one of the numbers that the file keeps for its application.
func (p *Provider) headerNumber(ctx context.Context, call pragmaCall) (src cursor.Source, err error) {
	if !call.set {
		return p.db.Query(ctx, "PRAGMA "+call.name)
	}
	if err := p.mayMaintain(ctx, "setting "+call.name); err != nil {
		return nil, err
	}
	base := 10
	if strings.HasPrefix(call.value, "0x") {
		base = 0
	}
	n, err := strconv.ParseInt(call.value, base, 32)
	if err != nil { // SQLite would store 0
		return nil, errcode.Invalid.Errorf("PRAGMA %s takes a 32-bit integer, not %.40q", call.name, call.value)
	}
	err = p.db.Transact(ctx, func(ctx context.Context) (err error) {
		src, err = p.maintain(ctx, fmt.Sprintf("PRAGMA %s = %d", call.name, n))
		return err
	})
	return src, err
}

// upkeep runs a pragma that needs the writer, and leaves no setting behind on it.
func (p *Provider) upkeep(ctx context.Context, call pragmaCall, sql string) (cursor.Source, error) {
	if err := p.mayMaintain(ctx, "PRAGMA "+call.name); err != nil {
		return nil, err
	}
	switch {
	case call.name == "wal_checkpoint":
		sql = "PRAGMA wal_checkpoint(PASSIVE)" // the other modes keep writers waiting for readers
	case call.name == "defer_foreign_keys" && !p.db.engine.InTransaction(ctx):
		return oneValue(call.name, 0) // it lasts only to the end of a transaction
	}
	return p.maintain(ctx, sql)
}
