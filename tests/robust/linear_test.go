package robust

import (
	"cmp"
	"database/sql"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

// Actors in several processes read and write a few cells, and note when each
// call began and ended and what it found. The history is linearizable if the
// calls can be put in one order that agrees with both the clock and the findings.

const (
	cells    = 3
	cellsURI = root + "/cells"
)

// Each cell has a page to itself, so that one stale page shows.
const cellsSchema = `PRAGMA journal_mode = WAL;
	CREATE TABLE cells(_id INTEGER PRIMARY KEY, v INTEGER NOT NULL CHECK (v >= 0), padding BLOB);
	INSERT INTO cells VALUES (0, 0, zeroblob(3000)), (1, 0, zeroblob(3000)), (2, 0, zeroblob(3000))`

// A fact is what a call found in one cell, or did to it.
type fact struct {
	Verb  string // "is", "is not", "set" or "add"
	Cell  int
	Value int64
}

// A deed is one call or transaction. Its facts hold in order, all at one instant.
type deed struct {
	Move         string
	Began, Ended int64 // by the clock that all processes share
	Facts        []fact
}

var cellsModel = porcupine.Model{
	Init: func() any { return [cells]int64{} },
	Step: func(before, d, _ any) (bool, any) {
		state := before.([cells]int64)
		for _, f := range d.(deed).Facts {
			switch v := &state[f.Cell]; {
			case f.Verb == "set":
				*v = f.Value
			case f.Verb == "add":
				*v += f.Value
			case (f.Verb == "is") != (*v == f.Value):
				return false, nil
			}
		}
		return true, state
	},
}

func TestLinearizable(t *testing.T) {
	const (
		reads   = "row,rows,snapshot"
		writes  = "update,add,swap,batch,transaction,deferred,refused,undoing"
		outside = "intrusion"
	)
	t.Run("a crowd of writers", func(t *testing.T) {
		checkHistory(t, 150, writes, writes, writes, "update,add,swap,batch,refused,undoing", writes+","+reads, reads, outside+",row")
	})
	// No commit of the provider's own can then hide a view that it kept too long.
	t.Run("only other programs write", func(t *testing.T) {
		checkHistory(t, 150, outside, outside+",row", reads, "row")
	})
	t.Run("another program writes after each lull", func(t *testing.T) {
		checkHistory(t, 8, "lull", "rows,pause", "snapshot,pause")
	})
	t.Run("one client", func(t *testing.T) {
		checkHistory(t, 150, strings.Join([]string{reads, writes, outside, outside, outside}, ","))
	})
}

// checkHistory runs one actor for each list of moves, until all have made so many.
func checkHistory(t *testing.T, moves int, repertoires ...string) {
	s := newSite(t)
	s.define(cellsSchema)
	s.serve()
	history := s.act(random(t), scaled(moves, 10*moves), repertoires)

	verdict, info := porcupine.CheckOperationsVerbose(cellsModel, history, 2*time.Minute)
	if verdict == porcupine.Illegal {
		t.Log(firstMisfits(history, info))
	}
	require.Equal(t, porcupine.Ok, verdict)

	// The same history with one stale read added must be refused.
	last := slices.MaxFunc(history, func(a, b porcupine.Operation) int { return cmp.Compare(a.Return, b.Return) })
	stale := porcupine.Operation{Input: deed{Facts: []fact{{"is", 0, 0}}}, Call: last.Return + 1, Return: last.Return + 2}
	require.False(t, porcupine.CheckOperations(cellsModel, append(history, stale)))
}

// define adds to the database before it is served.
func (s *site) define(script string) {
	s.t.Helper()
	db, err := sql.Open("sqlite3", s.path+"?_sync=0")
	require.NoError(s.t, err)
	defer db.Close()
	_, err = db.Exec(script)
	require.NoError(s.t, err)
}

func (s *site) act(rng *rand.Rand, moves int, repertoires []string) (history []porcupine.Operation) {
	t := s.t
	var actors []*testenv.Process
	for _, repertoire := range repertoires {
		actors = append(actors, testenv.Start(t, testenv.Command(t, "actor", s.dir, s.path, repertoire, fmt.Sprint(moves), fmt.Sprint(rng.Uint64()))))
	}
	for _, p := range actors {
		require.Equal(t, "ready", p.Line())
	}
	for _, p := range actors {
		p.Send("go")
	}
	for _, p := range actors {
		require.Equal(t, "enough", p.Line())
	}
	for i, p := range actors { // the quick ones have gone on, to keep the slow ones company
		p.Send("stop")
		var deeds []deed
		require.NoError(t, json.Unmarshal([]byte(p.Line()), &deeds))
		require.GreaterOrEqual(t, len(deeds), moves)
		require.NoError(t, p.Wait())
		for _, d := range deeds {
			history = append(history, porcupine.Operation{ClientId: i, Input: d, Call: d.Began, Return: d.Ended})
		}
	}
	t.Log(len(history), "calls")
	return history
}

// firstMisfits shows the end of the longest order that the checker found, and
// the calls that could not follow it.
func firstMisfits(history []porcupine.Operation, info porcupine.LinearizationInfo) string {
	order := slices.MaxFunc(info.PartialLinearizations()[0], func(a, b []int) int { return len(a) - len(b) })
	var text strings.Builder
	placed := make([]bool, len(history))
	for n, i := range order {
		if placed[i] = true; n >= len(order)-20 {
			fmt.Fprintf(&text, "\nactor %d: %v", history[i].ClientId, history[i].Input)
		}
	}
	shown := map[int]bool{}
	for i, op := range history {
		if !placed[i] && !shown[op.ClientId] {
			shown[op.ClientId] = true
			fmt.Fprintf(&text, "\nactor %d cannot go on with: %v", op.ClientId, op.Input)
		}
	}
	return text.String()
}
