package robust

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// An actor makes moves on the cells, one at a time, and keeps their history.
type actor struct {
	r     *content.Resolver
	file  *sql.DB // the database itself, as another program has it
	rng   *rand.Rand
	seen  [cells]int64 // when it last looked
	facts []fact       // of the move in progress
	deeds []deed
}

var moves = map[string]func(*actor, context.Context) error{
	"row":         func(a *actor, ctx context.Context) error { return a.read(ctx, cellURI(a.cell())) },
	"rows":        func(a *actor, ctx context.Context) error { return a.read(ctx, cellsURI) },
	"snapshot":    (*actor).snapshot,
	"update":      (*actor).update,
	"add":         (*actor).add,
	"swap":        (*actor).swap,
	"batch":       (*actor).batch,
	"transaction": func(a *actor, ctx context.Context) error { return a.transact(ctx, content.TxOptions{}) },
	"deferred":    func(a *actor, ctx context.Context) error { return a.transact(ctx, content.TxOptions{Deferred: true}) },
	"refused":     func(a *actor, ctx context.Context) error { return a.fail(ctx, "FAIL") },
	"undoing":     func(a *actor, ctx context.Context) error { return a.fail(ctx, "ROLLBACK") },
	"outside":     (*actor).outside,
	"pause":       func(*actor, context.Context) error { time.Sleep(2 * time.Millisecond); return nil },
}

// act is a role. It is given the runtime directory, the file, a list of moves,
// how many to make at least, and a seed. Once stopped it prints its deeds.
func act(args []string) error {
	least, _ := strconv.Atoi(args[3])
	seed, _ := strconv.ParseUint(args[4], 10, 64)
	a, repertoire := &actor{rng: rand.New(rand.NewPCG(seed, 0))}, strings.Split(args[2], ",")
	var err error
	if a.r, err = content.NewResolver(content.WithDir(args[0])); err != nil {
		return err
	}
	if a.file, err = sql.Open("sqlite3", args[1]+"?_sync=0&_busy_timeout=60000"); err != nil {
		return err
	}
	fmt.Println("ready")
	var word string
	_, _ = fmt.Scanln(&word)
	var stopped atomic.Bool
	go func() {
		_, _ = fmt.Scanln(&word)
		stopped.Store(true)
	}()
	for n := 1; !stopped.Load(); n++ {
		if err := a.make(repertoire[a.rng.IntN(len(repertoire))]); err != nil {
			return err
		}
		if n == least {
			fmt.Println("enough")
		} else if n > least { // the checker's memory grows as the square of the history
			time.Sleep(time.Duration(n-least) * 10 * time.Microsecond)
		}
	}
	return json.NewEncoder(os.Stdout).Encode(a.deeds)
}

func sharedClock() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // that clock always exists
	return now.Nano()
}

// sequences stand for several moves. An outside commit has a read through the
// provider just before it, which leaves a view to be kept, and another just after.
// Readers keep their locks only in a lull, when nothing has been committed for 100 ms.
var sequences = map[string][]string{
	"intrusion": {"rows", "outside", "rows"},
	"lull":      append(slices.Repeat([]string{"pause", "row"}, 70), "outside", "rows", "outside", "rows"),
}

// make notes one move, or a sequence.
func (a *actor) make(move string) error {
	sequence := sequences[move]
	if sequence == nil {
		sequence = []string{move}
	}
	for _, move := range sequence {
		a.facts = nil
		began := sharedClock()
		err := moves[move](a, context.Background())
		a.deeds = append(a.deeds, deed{move, began, sharedClock(), a.facts})
		if err != nil && !errors.Is(err, errcode.Busy) { // which must have changed nothing
			return fmt.Errorf("%s: %w", move, err)
		}
	}
	return nil
}

func (a *actor) cell() int { return a.rng.IntN(cells) }

// fresh returns a value that no other write will have used.
func (a *actor) fresh() int64 { return 1 + a.rng.Int64N(1<<40) }

func (a *actor) note(verb string, cell int, value int64) {
	a.facts = append(a.facts, fact{verb, cell, value})
	if verb == "is" || verb == "set" {
		a.seen[cell] = value
	}
}

func cellURI(cell int) string { return fmt.Sprint(cellsURI, "/", cell) }

// noteRows notes rows of a cell and its value, of which there must be some.
func (a *actor) noteRows(c *cursor.Cursor) error {
	defer c.Close()
	before := len(a.facts)
	for c.Next() {
		a.note("is", int(c.Int64(0)), c.Int64(1))
	}
	if c.Err() == nil && len(a.facts) == before {
		return fmt.Errorf("%w: no rows", errWrong)
	}
	return c.Err()
}

func (a *actor) read(ctx context.Context, uri string) error {
	c, err := a.r.Query(ctx, uri, content.Query{Projection: []string{"_id", "v"}})
	if err != nil {
		return err
	}
	return a.noteRows(c)
}

func (a *actor) snapshot(ctx context.Context) error {
	tx, err := a.r.Begin(ctx, root, content.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	for cell := 0; cell < cells && err == nil; cell++ {
		err = a.read(tx.Context(ctx), cellURI(cell))
	}
	return errors.Join(err, tx.Rollback())
}

func (a *actor) update(ctx context.Context) error {
	cell, v := a.cell(), a.fresh()
	_, err := a.r.Update(ctx, cellURI(cell), content.Values{"v": v}, content.Where{})
	if err == nil {
		a.note("set", cell, v)
	}
	return err
}

// add would show a write that was made twice.
func (a *actor) add(ctx context.Context) error {
	cell, v := a.cell(), a.fresh()
	c, err := a.r.QuerySQL(ctx, root, "UPDATE cells SET v = v + ? WHERE _id = ? RETURNING _id, v", v, cell)
	if err != nil {
		return err
	}
	a.note("add", cell, v)
	return a.noteRows(c)
}

// swap sets a cell if it is still as last seen.
func (a *actor) swap(ctx context.Context) error {
	cell, v := a.cell(), a.fresh()
	n, err := a.r.Update(ctx, cellURI(cell), content.Values{"v": v}, content.Where{Selection: "v = ?", Args: []any{a.seen[cell]}})
	if err == nil && n == 0 {
		a.note("is not", cell, a.seen[cell])
	} else if err == nil {
		a.note("is", cell, a.seen[cell])
		a.note("set", cell, v)
	}
	return err
}

// batch sets two cells, and is undone unless the third is as last seen.
func (a *actor) batch(ctx context.Context) error {
	third, v := a.cell(), a.fresh()
	first, second := (third+1)%cells, (third+2)%cells
	_, err := a.r.Apply(ctx,
		content.Op{Kind: content.OpUpdate, URI: cellURI(first), Values: content.Values{"v": v}},
		content.Op{Kind: content.OpUpdate, URI: cellURI(first), Values: content.Values{"v": -1}, MayFail: true},
		content.Op{Kind: content.OpUpdate, URI: cellURI(second), Values: content.Values{"v": v}},
		content.Op{Kind: content.OpAssert, URI: cellURI(third), Values: content.Values{"v": a.seen[third]}})
	if errors.Is(err, errcode.Assert) {
		a.note("is not", third, a.seen[third])
		return nil
	} else if err == nil {
		a.note("is", third, a.seen[third])
		a.note("set", first, v)
		a.note("set", second, v)
	}
	return err
}

// transact reads, writes, and takes one write back. What it first read must
// hold even if it does not commit.
func (a *actor) transact(ctx context.Context, opts content.TxOptions) error {
	tx, err := a.r.Begin(ctx, root, opts)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it has ended if all went well
	in := tx.Context(ctx)
	if err := a.read(in, cellURI(a.cell())); err != nil {
		return err
	}
	read := len(a.facts)
	for _, step := range []func() error{
		func() error { return a.update(in) },
		func() error { return runSQL(in, a.r, "SAVEPOINT s") },
		func() error { return runSQL(in, a.r, "UPDATE cells SET v = ?", a.fresh()) },
		func() error { return runSQL(in, a.r, "ROLLBACK TO s") },
		func() error { return a.add(in) },
	} {
		if err = step(); err != nil {
			break
		}
	}
	if err == nil && a.rng.IntN(4) > 0 {
		if err = tx.Commit(ctx); err == nil {
			return nil
		}
	}
	a.facts = a.facts[:read]
	return err
}

func runSQL(ctx context.Context, r *content.Resolver, statement string, args ...any) error {
	c, err := r.QuerySQL(ctx, root, statement, args...)
	if err != nil {
		return err
	}
	return c.Close()
}

// fail writes two cells and is refused at the last, so it must change nothing.
func (a *actor) fail(ctx context.Context, conflict string) error {
	err := runSQL(ctx, a.r, "UPDATE OR "+conflict+" cells SET v = iif(_id = 2, -1, ?)", a.fresh())
	switch {
	case err == nil:
		return fmt.Errorf("%w: a check was not enforced", errWrong)
	case errors.Is(err, errcode.Constraint):
		return nil
	}
	return err
}

// outside commits to the file itself, and now and then copies the WAL into it.
func (a *actor) outside(ctx context.Context) error {
	cell, v := a.cell(), a.fresh()
	var sum int64
	if err := a.file.QueryRowContext(ctx, "UPDATE cells SET v = v + ? WHERE _id = ? RETURNING v", v, cell).Scan(&sum); err != nil {
		return err
	}
	a.note("add", cell, v)
	a.note("is", cell, sum)
	if a.rng.IntN(3) > 0 {
		return nil
	}
	_, err := a.file.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE)")
	return err
}
