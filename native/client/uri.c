#include "uri.h"

#include <inttypes.h>
#include <stdio.h>

static const char scheme[] = "content://";

static int hex_digit(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    return (c | 0x20) >= 'a' && (c | 0x20) <= 'f' ? (c | 0x20) - 'a' + 10 : -1;
}

/* Takes one byte from text whose escapes are valid. */
static unsigned char decode(span *text)
{
    const char *c = text->data;
    uint32_t width = *c == '%' ? 3 : 1;
    text->data += width;
    text->size -= width;
    return (unsigned char)(width == 1 ? *c : hex_digit(c[1]) * 16 + hex_digit(c[2]));
}

static bool plain(unsigned char c)
{
    return ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '_';
}

static void name_file(authority *who)
{
    enum { LONGEST = sizeof who->file - 1, KEPT = 180 };
    char name[LONGEST + 4];
    size_t n = 0;
    uint64_t hash = 0xcbf29ce484222325;
    for (span rest = who->escaped; rest.size != 0;) {
        unsigned char c = decode(&rest);
        hash = (hash ^ c) * 0x100000001b3;
        if (n > LONGEST)
            continue;
        if (plain(c) || (c == '.' && n != 0))
            name[n++] = (char)c;
        else
            n += (size_t)snprintf(name + n, 4, "%%%02X", c);
    }
    if (n > LONGEST)
        n = KEPT + (size_t)snprintf(name + KEPT, sizeof name - KEPT, "~%016" PRIx64, hash);
    memcpy(who->file, name, n);
    who->file[n] = 0;
}

/* Returns what is wrong with the URI, or NULL. */
static const char *parse(const char *uri, authority *out)
{
    if (strncmp(uri, scheme, sizeof scheme - 1) != 0)
        return "it must begin with content://";
    for (const char *c = uri; (c = strpbrk(c, "#%")); c++) {
        if (*c == '#')
            return "write # as %23";
        if (hex_digit(c[1]) < 0 || hex_digit(c[2]) < 0)
            return "% must be followed by two hex digits; write % itself as %25";
    }
    const char *start = uri + sizeof scheme - 1, *end = start + strcspn(start, "/?");
    if (end - start > MAX_MESSAGE)
        return "the authority is too long";
    const char *at = memrchr(start, '@', (size_t)(end - start));
    if (at == start)
        return "no user before @";
    size_t n = 0;
    for (span user = {start, at ? (uint32_t)(at - start) : 0}; user.size != 0; n++)
        if (n == sizeof out->user - 1 || (out->user[n] = (char)decode(&user)) == 0)
            return "no user has such a name";
    out->user[n] = 0;
    start = at ? at + 1 : start;
    out->prefix = (span){uri, (uint32_t)(start - uri)};
    out->escaped = (span){start, (uint32_t)(end - start)};
    name_file(out);
    return start == end ? "no authority" : NULL;
}

int transom__uri_authority(const char *uri, authority *out, transom_error *err)
{
    uri = uri ? uri : "";
    const char *fault = parse(uri, out);
    return fault ? FAIL(err, TRANSOM_INVALID, "bad URI \"%.200s\": %s", uri, fault) : TRANSOM_OK;
}

void transom__put_authority(writer *w, const authority *who)
{
    uint32_t size = 0;
    for (span rest = who->escaped; rest.size != 0; size++)
        decode(&rest);
    put_u32(w, size);
    for (span rest = who->escaped; rest.size != 0;) {
        unsigned char c = decode(&rest);
        put(w, &c, 1);
    }
}
