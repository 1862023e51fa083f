package main

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-sqlite3"
	"golang.org/x/sys/unix"
)

// ticks is the CPU time that the whole machine got, and that it wanted but a
// hypervisor gave to others. The load average does not show the second.
type ticks struct{ used, stolen int64 }

// ticksNow gives zeros if the kernel does not say.
func ticksNow() ticks {
	stat, _ := os.ReadFile("/proc/stat")
	return parseTicks(string(stat))
}

func parseTicks(stat string) ticks {
	var user, nice, system, idle, iowait, irq, softirq, steal int64
	if _, err := fmt.Sscanf(stat, "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &iowait, &irq, &softirq, &steal); err != nil {
		return ticks{}
	}
	return ticks{used: user + nice + system + irq + softirq, stolen: steal}
}

// stolenSince is a share of the time that was wanted.
func (t ticks) stolenSince(before ticks) string {
	used, stolen := t.used-before.used, t.stolen-before.stolen
	if used+stolen <= 0 {
		return "unknown"
	}
	return fmt.Sprintf("%.1f%%", 100*float64(stolen)/float64(used+stolen))
}

func loadAverage() float64 {
	var info unix.Sysinfo_t
	_ = unix.Sysinfo(&info) // fails only for a bad pointer
	return float64(info.Loads[0]) / (1 << unix.SI_LOAD_SHIFT)
}

// describe says what the run was made on, and how.
func (l *lab) describe(load float64, stolen string, took time.Duration) string {
	var system unix.Utsname
	var info unix.Sysinfo_t
	_, _ = unix.Uname(&system), unix.Sysinfo(&info) // they fail only for a bad pointer
	processor, err := procField("/proc/cpuinfo", "model name")
	if err != nil {
		processor = runtime.GOARCH
	}
	kernel, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
	sqliteVersion, _, _ := sqlite3.Version()
	rounds := fmt.Sprintf("%d, or %d where a pass takes seconds", usualRounds, fewRounds)
	if l.rounds > 0 {
		rounds = fmt.Sprint(l.rounds)
	}
	if l.quick {
		rounds += ", with -quick: these figures mean nothing"
	}
	return grid{
		{"Of this run", ""},
		{"Machine", fmt.Sprintf("%s, %d cores, %.0f GiB, Linux %s", processor, runtime.NumCPU(), float64(info.Totalram)*float64(info.Unit)/(1<<30), kernel)},
		{"Software", strings.Join(slices.Concat([]string{runtime.Version(), "SQLite " + sqliteVersion}, l.versions, moduleVersions()), ", ")},
		{"Rounds", rounds},
		{"Load average before it", fmt.Sprintf("%.2f", load)},
		{"CPU time that a hypervisor withheld", stolen},
		{"Length", took.String()},
	}.markdown()
}

func moduleVersions() (versions []string) {
	names := map[string]string{
		"github.com/mattn/go-sqlite3": "mattn/go-sqlite3", "github.com/jackc/pgx/v5": "pgx",
		"github.com/apache/arrow-go/v18": "arrow-go", "google.golang.org/grpc": "grpc-go",
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range info.Deps {
			if name := names[m.Path]; name != "" {
				versions = append(versions, name+" "+m.Version)
			}
		}
	}
	return versions
}
