package sqlconn

// #include <stdlib.h>
// #include "../../../../native/fill/conn.h"
import "C"

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/caller"
)

// Bounds say what the statements of one user or app may hold together, in
// bytes. Zero is no limit.
type Bounds struct {
	Memory    int64
	Temp      int64
	OwnerTemp int64  // in place of Temp
	TempDir   string // "" leaves the choice to SQLite: $TMPDIR or /var/tmp, if it can write there
}

// MemoryMetered reports whether Bounds.Memory can be enforced. It cannot if other
// C code in the process started SQLite first, or gave it another allocator.
func MemoryMetered() bool { return bool(C.tf_memory_metered()) }

// An Account counts what the statements of one user or app hold, on all the
// connections to a file. It is safe for concurrent use.
type Account struct {
	who caller.Principal
	c   *C.tf_account // in C's memory, since temporary files point to it
}

// Shared pays for statements that serve every caller, and has no limits.
var Shared = new(Account)

// An accountBook keeps each caller's account for as long as the file is open.
type accountBook struct {
	last atomic.Pointer[Account] // spares a run of calls from one caller the lock

	mu  sync.Mutex // guards all
	all map[caller.Principal]*Account
}

// AccountOf returns the account of ctx's caller.
func (p *Profile) AccountOf(ctx context.Context) *Account {
	who, book := caller.PrincipalOf(ctx), &p.accounts
	if a := book.last.Load(); a != nil && a.who == who {
		return a
	}
	book.mu.Lock()
	defer book.mu.Unlock()
	a := book.all[who]
	if a == nil {
		if book.all == nil {
			book.all = map[caller.Principal]*Account{}
		}
		a = p.Bounds.newAccount(who)
		book.all[who] = a
	}
	book.last.Store(a)
	return a
}

func (b Bounds) newAccount(who caller.Principal) *Account {
	if who.Owner {
		b.Temp = b.OwnerTemp
	}
	a := &Account{who: who, c: (*C.tf_account)(C.malloc(C.sizeof_tf_account))}
	a.c.memory = C.tf_budget{limit: C.int64_t(cmp.Or(b.Memory, math.MaxInt64))}
	a.c.temp = C.tf_budget{limit: C.int64_t(cmp.Or(b.Temp, math.MaxInt64))}
	runtime.AddCleanup(a, func(c *C.tf_account) { C.free(unsafe.Pointer(c)) }, a.c)
	return a
}

func usedOf(b *C.tf_budget) *atomic.Int64 { return (*atomic.Int64)(unsafe.Pointer(&b.used)) }

// Held returns the bytes of memory and of temporary files in all accounts.
func (p *Profile) Held() (memory, temp int64) {
	p.accounts.mu.Lock()
	defer p.accounts.mu.Unlock()
	for _, a := range p.accounts.all {
		memory += usedOf(&a.c.memory).Load()
		temp += usedOf(&a.c.temp).Load()
	}
	return memory, temp
}

// Keep charges for collected rows until release is called. It cannot refuse,
// since the write that gave them is done. They fitted when they were collected.
func (a *Account) Keep(rows [][]any) (release func()) {
	var size int64
	for _, row := range rows {
		size += int64(rowSize(len(row)))
		for _, cell := range row {
			switch v := cell.(type) {
			case string:
				size += int64(len(v))
			case []byte:
				size += int64(len(v))
			}
		}
	}
	usedOf(&a.c.memory).Add(size)
	return sync.OnceFunc(func() { usedOf(&a.c.memory).Add(-size) })
}

func (a *Account) errMemory() error {
	return errcode.Limit.Errorf("the statements of %s need more memory than the limit MaxMemoryBytes (%d bytes)", a.who, a.c.memory.limit)
}

func (a *Account) errTemp() error {
	return errcode.Limit.Errorf("the statements of %s need more room for temporary files than the limit MaxTempBytes (%d bytes)",
		a.who, a.c.temp.limit)
}

type stmtTab = C.tf_tab

// openTab starts a loan of st. The owner's upkeep has no limits, because what an
// index, a migration or VACUUM needs is set by the size of the database.
func (c *Conn) openTab(st *Stmt, a *Account) {
	if a.who.Owner && (st.Alters || c.Untimed) {
		a = Shared
	}
	c.tags = max(c.tags+1, 1)
	st.account, st.tab = a, stmtTab{account: a.c, tag: C.uint32_t(c.tags)}
}

// closeTab gives back all that the loan held. Closing twice is harmless.
func (st *Stmt) closeTab() {
	if a := st.tab.account; a != nil {
		usedOf(&a.memory).Add(-int64(st.tab.held))
		if st.tab.peak > a.memory.limit/8 {
			C.tf_trim_memory()
		}
	}
	st.tab, st.rowRoom = stmtTab{}, 0
}

// charge counts n bytes of Go's memory until st is released.
func (st *Stmt) charge(n int) error { return st.account.charge(&st.tab, n) }

// chargeInCall is charge for a callback, during which C has the tab.
func (c *Conn) chargeInCall(st *Stmt, n int) error { return st.account.charge(&c.c.tab, n) }

func (a *Account) charge(tab *stmtTab, n int) error {
	if tab.account == nil {
		return nil
	}
	for used := usedOf(&a.c.memory); ; {
		old := used.Load()
		if int64(n) > int64(a.c.memory.limit)-old {
			return a.errMemory()
		}
		if used.CompareAndSwap(old, old+int64(n)) {
			tab.held += C.int64_t(n)
			return nil
		}
	}
}

// explainRefusal gives the error for a failure that our own limits caused, or nil.
// SQLite passes such a refusal up under several codes.
func (c *Conn) explainRefusal(st *Stmt, f failure) (err error) {
	switch p := c.profile; {
	case bool(c.c.timed_out):
		err, f.code = errcode.Limit.Errorf("the statement ran past the limit QueryTime (%v)", p.QueryTime), rcInterrupt
	case f.class() == rcConstraint: // SQLite did without what it was refused
		return nil
	case f.class() == rcTooBig && st != nil && st.maxValue != 0:
		err = st.errPasses()
	case c.c.refused == C.TF_NO_MEMORY:
		err = st.account.errMemory()
	case c.c.refused == C.TF_NO_TEMP_ROOM:
		err = st.account.errTemp()
	case c.c.refused == C.TF_NO_TEMP_FILE:
		err = p.explainTempFile(f)
	default:
		return nil
	}
	return errcode.WithSQLiteCode(err, f.code)
}

// explainTempFile looks at the folder first. SQLite tries again to open the file
// for reading, and that hides why it could not be made.
func (p *Profile) explainTempFile(f failure) error {
	var cause error = f.errno
	if p.Bounds.TempDir != "" {
		cause = cmp.Or(unix.Access(p.Bounds.TempDir, unix.W_OK|unix.X_OK), cause)
	}
	code := errcode.Of(cause)
	if code != errcode.Limit && code != errcode.NoSpace {
		code = errcode.IO
	}
	return code.Errorf("cannot make a temporary file in the provider's TempDir: %v", cause)
}
