package main

import (
	"cmp"
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's measures, in pixels.
const (
	chartWidth = 760
	barLeft    = 290
	barMost    = 390
	lineHeight = 24
)

// charted gives the contenders that are drawn, by their names in full.
var charted = map[string]string{
	"step": "sqlite3_step alone, same process", "step-read": "sqlite3_step and every value, same process",
	"transom": "Transom, View", "transom-text": "Transom, Text copies", "transom-c": "Transom, C client",
	"sql": "database/sql, same process", "pgx": "PostgreSQL with pgx", "flight": "Arrow Flight", "android": "Model of Android's policy",
}

// chart draws the scan and the lookup as bars, in SVG.
func chart(all results) string {
	var body strings.Builder
	y := 0
	for _, r := range all {
		if len(r.figures) > 0 && (r.name == "scan-1m" || r.name == "key") {
			y = drawPanel(&body, r, y)
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="sans-serif" font-size="13" fill="#222">
<title>Median times; shorter is faster</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, chartWidth, y, &body)
}

// drawPanel draws below y, and gives the y below what it drew.
func drawPanel(b *strings.Builder, r result, y int) int {
	figures := slices.DeleteFunc(slices.Clone(r.figures), func(f *figure) bool { return charted[f.name] == "" })
	slices.SortFunc(figures, func(a, b *figure) int { return cmp.Compare(median(a.samples), median(b.samples)) })
	y += lineHeight + 4
	fmt.Fprintf(b, `<text x="12" y="%d" font-size="15" font-weight="bold">%s (shorter is faster)</text>`+"\n", y, html.EscapeString(r.caption()))
	for _, f := range figures {
		y += lineHeight
		mid, colour := median(f.samples), "#a8adb4"
		width := max(1, int(barMost*mid/median(figures[len(figures)-1].samples)))
		if strings.HasPrefix(f.name, transomView.name) {
			colour = "#1f6fd0"
		}
		fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, barLeft-8, y, html.EscapeString(charted[f.name]))
		fmt.Fprintf(b, `<rect x="%d" y="%d" width="%d" height="16" fill="%s"/>`, barLeft, y-13, width, colour)
		fmt.Fprintf(b, `<text x="%d" y="%d">%s</text>`+"\n", barLeft+width+6, y, f.format(mid))
	}
	return y + lineHeight/2
}
