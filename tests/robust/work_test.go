package robust

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// errWrong marks an answer that no failure can excuse.
var errWrong = errors.New("wrong answer")

// checkItem checks the row that c is on.
func checkItem(c *cursor.Cursor, id int) error {
	label := c.View(2)
	if n, err := strconv.Atoi(string(label)); c.Int64(0) != int64(id) || len(label) != 100 || err != nil || n != id {
		return fmt.Errorf("%w: item %d is (%d, %q)", errWrong, id, c.Int64(0), label)
	}
	return nil
}

// finish reads and closes a cursor over the items. Unless it reports a failure
// it must have every one, and all of one edition, which finish returns.
func finish(c *cursor.Cursor) (edition int, err error) {
	defer c.Close()
	read := c.Position() + 1
	if read > 0 {
		edition = int(c.Int64(1))
	}
	for c.Next() {
		if read++; read == 1 {
			edition = int(c.Int64(1))
		}
		if err := checkItem(c, read); err != nil {
			return 0, err
		}
		if got := int(c.Int64(1)); got != edition {
			return 0, fmt.Errorf("%w: item %d is of edition %d, and those before of %d", errWrong, read, got, edition)
		}
	}
	if c.Err() == nil && read != items {
		return 0, fmt.Errorf("%w: a result of %d rows looks complete", errWrong, read)
	}
	return edition, c.Err()
}

func scan(ctx context.Context, r *content.Resolver, q content.Query) (edition int, err error) {
	c, err := r.Query(ctx, itemsURI, q)
	if err != nil {
		return 0, err
	}
	return finish(c)
}

func lookUp(ctx context.Context, r *content.Resolver, id int) error {
	c, err := r.Query(ctx, fmt.Sprint(itemsURI, "/", id), content.Query{})
	if err != nil {
		return err
	}
	defer c.Close()
	if !c.Next() {
		return errors.Join(errWrong, c.Err())
	}
	return checkItem(c, id)
}

// openAt returns a cursor over the items that has read some of them.
func openAt(ctx context.Context, r *content.Resolver, q content.Query, rows int) (*cursor.Cursor, error) {
	c, err := r.Query(ctx, itemsURI, q)
	if err != nil {
		return nil, err
	}
	for range rows {
		if !c.Next() {
			defer c.Close()
			return nil, fmt.Errorf("stopped at row %d: %w", c.Position(), c.Err())
		}
	}
	return c, nil
}

// stall is openAt for the test's own goroutine.
func (s *site) stall(r *content.Resolver, rows int) *cursor.Cursor {
	s.t.Helper()
	c, err := openAt(s.ctx, r, content.Query{}, rows)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

// requireEdition checks that a new scan gives every item, in that edition.
func (s *site) requireEdition(r *content.Resolver, want int) {
	s.t.Helper()
	got, err := scan(s.ctx, r, content.Query{})
	require.NoError(s.t, err)
	require.Equal(s.t, want, got)
}

// reissue gives every item a new edition, in one commit.
func reissue(ctx context.Context, r *content.Resolver, edition int) error {
	_, err := r.Update(ctx, itemsURI, content.Values{"edition": edition}, content.Where{Selection: "_id > 0"})
	return err
}

// batchRows is the number of rows that a whole batch has in the ledger.
const batchRows = 20

// writeBatch adds a batch to the ledger, in each of the atomic ways by turns.
func writeBatch(ctx context.Context, r *content.Resolver, batch int) error {
	row := content.Values{"batch": batch, "filler": make([]byte, 300)}
	ops := make([]content.Op, batchRows)
	rows := cursor.NewMatrix("batch", "filler")
	for i := range ops {
		ops[i] = content.Op{Kind: content.OpInsert, URI: ledgerURI, Values: row}
		if err := rows.Add(row["batch"], row["filler"]); err != nil {
			return err
		}
	}
	var err error
	switch batch % 3 {
	case 0:
		_, err = r.Apply(ctx, ops...)
	case 1:
		_, err = r.BulkInsert(ctx, ledgerURI, rows)
	default:
		err = transact(ctx, r, ops)
	}
	return err
}

func transact(ctx context.Context, r *content.Resolver, ops []content.Op) error {
	tx, err := r.Begin(ctx, root, content.TxOptions{})
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it has ended if all went well
	for _, op := range ops {
		if _, err := r.Apply(tx.Context(ctx), op); err != nil {
			return err
		}
	}
	return tx.Commit(ctx)
}

// worker is a role that scans, and writes batches from the number given, until
// it is killed. It prints the number of each that is acknowledged.
func worker(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	first, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	ctx, failed := context.Background(), make(chan error)
	var made atomic.Int64
	next := func() int { return first + int(made.Add(1)) }
	told := func(batch int, err error) {
		if err == nil {
			fmt.Println(batch)
		}
	}
	for _, step := range append(groupWork(ctx, r, next, told), func() error {
		batch := next()
		err := writeBatch(ctx, r, batch)
		told(batch, err)
		return err
	}) {
		go func() {
			for {
				if err := step(); err != nil {
					failed <- err
				}
			}
		}()
	}
	go func() {
		for own := first%2 == 0; ; own = !own {
			if _, err := scan(ctx, r, content.Query{ClientWindow: own}); err != nil {
				failed <- err
			}
		}
	}()
	return <-failed
}

// holderCursors is the number of cursors that a holder leaves open.
const holderCursors = 6

// holder is a role that takes one of everything, and waits to be killed.
func holder(args []string) error {
	ctx := context.Background()
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	var held []any
	hold := func(thing any, failure error) { held, err = append(held, thing), errors.Join(err, failure) }
	for i := range holderCursors {
		hold(openAt(ctx, r, content.Query{ClientWindow: i%2 == 0}, 1+i*500))
	}
	hold(r.Observe(ctx, root, content.ObserveOptions{Descendants: true}))
	hold(r.Hold(ctx, root))
	hold(r.Begin(ctx, root, content.TxOptions{ReadOnly: true}))
	tx, failure := r.Begin(ctx, root, content.TxOptions{})
	if hold(tx, failure); err != nil {
		return err
	}
	if err := reissue(tx.Context(ctx), r, -1); err != nil {
		return err
	}
	fmt.Println("holding")
	_, _ = fmt.Scanln()
	return fmt.Errorf("still alive with %d things", len(held))
}

// scanner is a role that scans the items for each line of its input, and
// prints "ok" or the error's code and text.
func scanner(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if _, err := scan(context.Background(), r, content.Query{ClientWindow: lines.Text() == "own window"}); err != nil {
			fmt.Printf("%v: %v\n", errcode.Of(err), err)
		} else {
			fmt.Println("ok")
		}
	}
	return r.Close()
}
