package cursor_test

import (
	"context"
	"fmt"

	"github.com/transom/transom/gocore/cursor"
)

// squareRows is a Source that makes each row when it is asked for.
type squareRows struct{ n, last int64 }

func (s *squareRows) Columns() []string { return []string{"n", "square"} }
func (s *squareRows) Close() error      { return nil }

func (s *squareRows) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if s.n == s.last {
		return false, nil
	}
	s.n++
	row.SetInt64(0, s.n)
	row.SetInt64(1, s.n*s.n)
	return true, nil
}

// A source only goes forward, but a cursor over it can also move back.
func Example() {
	c := cursor.New(context.Background(), &squareRows{last: 3})
	defer c.Close()
	for c.Next() {
		fmt.Println(c.Int64(0), c.Int64(1))
	}
	c.MoveTo(1)
	fmt.Println(c.Text(1), c.Err())
	// Output:
	// 1 1
	// 2 4
	// 3 9
	// 4 <nil>
}
