package expr

import "strings"

func set(words string) map[string]bool {
	m := map[string]bool{}
	for w := range strings.FieldsSeq(words) {
		m[w] = true
	}
	return m
}

// reserved holds the keywords that SQLite never takes for a name.
var reserved = set(`add all alter and as autoincrement between case check collate commit constraint create
	default deferrable delete distinct drop else escape except exists foreign from group having in index insert
	intersect into is isnull join limit not nothing notnull null on or order primary references returning select
	set table then to transaction union unique update using values when where`)

// functions holds those whose result depends on nothing but their arguments,
// the clock, chance and the caller's own writes. Left out are the ones that
// tell of the connection, load code or write.
var functions = set(`abs char coalesce concat concat_ws format glob hex if ifnull iif instr length like
	likelihood likely lower ltrim max min nullif octet_length printf quote random regexp replace round rtrim sign
	soundex sqlite_version substr substring trim typeof unhex unicode unistr unistr_quote unlikely upper

	changes last_insert_rowid randomblob total_changes zeroblob

	avg count group_concat string_agg sum total

	cume_dist dense_rank first_value lag last_value lead nth_value ntile percent_rank rank row_number

	current_date current_time current_timestamp date datetime julianday strftime time timediff unixepoch

	acos acosh asin asinh atan atan2 atanh ceil ceiling cos cosh degrees exp floor ln log log10 log2 mod pi pow
	power radians sin sinh sqrt tan tanh trunc

	-> ->> json json_array json_array_length json_error_position json_extract json_group_array json_group_object
	json_insert json_object json_patch json_pretty json_quote json_remove json_replace json_set json_type
	json_valid json_array_insert jsonb_array_insert jsonb jsonb_array jsonb_extract jsonb_group_array
	jsonb_group_object jsonb_insert jsonb_object jsonb_patch jsonb_remove jsonb_replace jsonb_set

	bm25 highlight match matchinfo offsets snippet`)

// aggregates holds the listed functions whose value comes from many rows.
var aggregates = set(`avg count group_concat max min string_agg sum total json_group_array json_group_object
	jsonb_group_array jsonb_group_object cume_dist dense_rank first_value lag last_value lead nth_value ntile
	percent_rank rank row_number`)

// unsteady holds the other listed functions that may differ from row to row with the same arguments.
var unsteady = set("random randomblob changes last_insert_rowid total_changes bm25 highlight match matchinfo offsets snippet")

// Listed reports whether every caller may use the function with this folded name.
func Listed(function string) bool { return functions[function] }

var tableFunctions = set("json_each json_tree jsonb_each jsonb_tree")

// ListedTable reports whether the folded name is that of a table-valued
// function that reads only its arguments.
func ListedTable(name string) bool { return tableFunctions[name] }
