package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRun_QuickMeasuresEverythingAndRewritesThePage(t *testing.T) {
	original, err := os.ReadFile("../docs/performance.md")
	require.NoError(t, err)
	dir := t.TempDir()
	path := filepath.Join(dir, "performance.md")
	require.NoError(t, os.WriteFile(path, original, 0o644))

	var out strings.Builder
	require.NoError(t, run(t.Context(), []string{"-quick", "-cache", dir, "-docs", path}, &out))

	page, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Contains(t, string(page), "these figures mean nothing")
	for _, w := range workloads(newDataset(true)) {
		assert.Contains(t, string(page), "### "+w.name+"\n\n"+w.title)
	}
	var drawn struct {
		Texts []string `xml:"text"`
	}
	svg, err := os.ReadFile(filepath.Join(dir, chartFile))
	require.NoError(t, err)
	require.NoError(t, xml.Unmarshal(svg, &drawn))
	assert.Contains(t, drawn.Texts, "Transom, View")

	if _, why, skipped := strings.Cut(out.String(), "Skipped: "); skipped && os.Getenv("TRANSOM_TEST_ALL") != "1" {
		why, _, _ = strings.Cut(why, "\n")
		t.Skip("not every target can be judged:", why)
	}
	for _, target := range targets {
		assert.Contains(t, out.String(), target.what+" ")
	}
}

func TestRun_ProfilesTheChosenProviderOnly(t *testing.T) {
	dir := t.TempDir()
	var out strings.Builder
	require.NoError(t, run(t.Context(), []string{"-quick", "-cache", dir, "-cpuprofile", dir, "-workloads", "key", "-contenders", "transom,s*"}, &out))
	assert.Contains(t, out.String(), "step-read")
	assert.NotContains(t, out.String(), "flight")
	profiles, err := filepath.Glob(filepath.Join(dir, "*.prof"))
	require.NoError(t, err)
	assert.Equal(t, []string{filepath.Join(dir, "client.prof"), filepath.Join(dir, "provider-articles10000.prof")}, profiles)
}

func TestRun_RefusesBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		"-workloads scna":                    `no workload is called "scna"`,
		"-workloads insert -contenders step": `no contender is called "step"`,
		"-rounds -1":                         "cannot be negative",
		"key":                                `unexpected argument "key"`,
		"-docs page.md -workloads key":       "needs every workload",
		"-docs go.mod":                       "the page lacks <!-- begin",
	} {
		assert.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard), want, args)
	}
}

func TestMeasure_FailsWhenOneByteDiffers(t *testing.T) {
	l, err := newLab(options{cache: t.TempDir(), quick: true, rounds: 1})
	require.NoError(t, err)
	defer func() { require.NoError(t, l.close()) }()
	q := query{Table: table{words, 3}, Mode: scan}
	altered := databaseSQL
	altered.serve = func(l *lab, t table) (endpoint, error) {
		t.Values = "i, iif(i = 2, 'a-c', 'abc')"
		path, err := l.scratch(t)
		return endpoint{address: path}, err
	}

	_, err = l.measure(t.Context(), lineup{step.enter, stepRead.enter, databaseSQL.enter}.at(q, workload{ops: 1}))
	require.NoError(t, err)
	_, err = l.measure(t.Context(), lineup{step.enter, stepRead.enter, altered.enter}.at(q, workload{ops: 1}))
	require.ErrorContains(t, err, "sql: has the checksum")
}

func TestMeasure_AsksAServerForNoKeyTwice(t *testing.T) {
	l, err := newLab(options{cache: t.TempDir(), quick: true, rounds: 3})
	require.NoError(t, err)
	defer func() { require.NoError(t, l.close()) }()
	q, asked, skew := query{Table: table{words, 1000}, Mode: byKey}, map[int64]int{}, 0
	spy := databaseSQL
	spy.dial = func(path string, q query) (*runner, error) {
		r, err := databaseSQL.dial(path, q)
		require.NoError(t, err)
		return &runner{close: r.close, pass: func(b batch) (tally, error) {
			if b.Stride == everyLine {
				for op := b.From; op < b.To; op++ {
					asked[q.key(op)]++
				}
				b.From, b.To = b.From+skew, b.To+skew
			}
			return r.pass(b)
		}}, nil
	}
	w := lineup{spy.enter, spy.enter}.at(q, workload{ops: 10})

	for range 2 {
		_, err = l.measure(t.Context(), w)
		require.NoError(t, err)
	}
	assert.Len(t, asked, 2*2*3*10, "runs, contenders, rounds and operations")
	skew = 1
	_, err = l.measure(t.Context(), w)
	require.ErrorContains(t, err, "but the file has")
}

var words = shape{"words", []string{"_id", "word"}, "it", "i, 'abc'"}

func TestReferee_ComparesRowsEvenWithoutAChecksum(t *testing.T) {
	ref := referee{}
	require.NoError(t, ref.check("one", everyByte, tally{Rows: 2, Sum: 7}, true))
	require.NoError(t, ref.check("two", everyByte, tally{Rows: 2}, false))
	require.EqualError(t, ref.check("two", everyByte, tally{Rows: 3}, false), "read 3 rows, but one read 2")
	require.EqualError(t, referee{}.check("one", everyByte, tally{}, true), "read no rows")
}

func TestResults_JudgeMediansAndListLosses(t *testing.T) {
	all := results{{workload: workload{name: "key", title: "Key"}, figures: []*figure{
		{name: "step-read", samples: []float64{1000}},
		{name: "transom", samples: []float64{90_000, 20_000, 19_000}},
		{name: "sql", samples: []float64{4000, 6000}},
		{name: "pgx", samples: []float64{50_000}},
	}}}
	assert.Equal(t, grid{
		{"One row by key: time over pgx's", "0.40", "at most 0.50", "yes"},
		{"One row by key: time over database/sql's", "4.00", "at most 1.30", "NO"},
	}, all.judge()[1:])
	assert.Equal(t, grid{{"Key", "sql", "5 µs", "20 µs", "4.00"}}, all.losses()[1:])
}

func TestSplice_KeepsWhatLiesOutsideTheMarkers(t *testing.T) {
	page, err := splice("a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n", map[string]string{"x": "new\n"})
	require.NoError(t, err)
	assert.Equal(t, "a\n<!-- begin x -->\n\nnew\n\n<!-- end x -->\nb\n", page)
}

func TestTicks_StolenIsAShareOfTheTimeWanted(t *testing.T) {
	before := parseTicks("cpu  100 0 50 900 7 0 0 10 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
	after := parseTicks("cpu  160 5 70 5000 90 2 3 20 0 0\n")
	assert.Equal(t, "10.0%", after.stolenSince(before))
	assert.Equal(t, "unknown", parseTicks("").stolenSince(ticks{}))
	assert.Positive(t, ticksNow().used)
}
