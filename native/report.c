#include <stdarg.h>
#include <stdio.h>

#include "error.h"

/* A message may quote a peer, and must not drive the terminal that shows it. */
static void blank_controls(unsigned char *s)
{
    for (; *s; s++) {
        if (s[0] == 0xc2 && s[1] >= 0x80 && s[1] < 0xa0) /* U+0080 to U+009F */
            s[0] = s[1] = ' ';
        else if (*s < ' ' || *s == 0x7f)
            *s = ' ';
    }
}

void transom__report(transom_error *err, int code, const char *format, ...)
{
    if (!err)
        return;
    transom_error fresh = {.code = code};
    va_list args;
    va_start(args, format);
    vsnprintf(fresh.message, sizeof fresh.message, format, args);
    va_end(args);
    blank_controls((unsigned char *)fresh.message);
    *err = fresh;
}
