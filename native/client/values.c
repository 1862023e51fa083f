#include "values.h"

#include <stdlib.h>

enum { MAX_NESTING = 128 };

static void put_value(writer *w, const transom_value *v, int depth);

static void put_items(writer *w, const transom_value *v, int depth)
{
    if (depth > MAX_NESTING)
        SPOIL(w, TRANSOM_LIMIT, "a value is nested more than %d deep", MAX_NESTING);
    if (v->type != TRANSOM_NAMED)
        put_u32(w, (uint32_t)v->size);
    for (size_t i = 0; i < v->size && w->code == TRANSOM_OK; i++) {
        if (v->type != TRANSOM_LIST)
            put_string(w, v->as.map[i].name);
        put_value(w, v->type == TRANSOM_LIST ? &v->as.list[i] : &v->as.map[i].value, depth + 1);
    }
}

static bool sound(writer *w, const transom_value *v)
{
    bool points = v->type == TRANSOM_TEXT || v->type == TRANSOM_BLOB ||
        (v->type >= TRANSOM_LIST && v->type != TRANSOM_REF);
    if (v->type < TRANSOM_NULL || v->type > TRANSOM_REF || (v->type == TRANSOM_NAMED && v->size != 1))
        SPOIL(w, TRANSOM_INVALID, "a value has the unknown type %d", v->type);
    if (points && v->size != 0 && !v->as.blob)
        SPOIL(w, TRANSOM_INVALID, "a value of size %zu has a null pointer", v->size);
    return w->code == TRANSOM_OK;
}

static void put_value(writer *w, const transom_value *v, int depth)
{
    if (!sound(w, v))
        return;
    put_u32(w, (uint32_t)v->type); /* the tags are the types */
    switch (v->type) {
    case TRANSOM_NULL:
        break;
    case TRANSOM_INTEGER:
    case TRANSOM_FLOAT:
        put_i64(w, v->as.integer);
        break;
    case TRANSOM_TEXT:
    case TRANSOM_BLOB:
        put_bytes(w, v->as.blob, v->size);
        break;
    case TRANSOM_BOOL:
        put_bool(w, v->as.integer != 0);
        break;
    case TRANSOM_REF:
        put_i64(w, (int64_t)v->size);
        put_string(w, v->as.text);
        break;
    default:
        put_items(w, v, depth);
    }
}

static void put_untagged(writer *w, transom_value v, int type, const char *rule)
{
    if (v.type == TRANSOM_NULL)
        put_u32(w, 0);
    else if (v.type != type)
        SPOIL(w, TRANSOM_INVALID, "%s", rule);
    else if (sound(w, &v))
        put_items(w, &v, 0);
}

void transom__put_list(writer *w, transom_value list)
{
    put_untagged(w, list, TRANSOM_LIST, "arguments must be a transom_list");
}

void transom__put_map(writer *w, transom_value map)
{
    put_untagged(w, map, TRANSOM_MAP, "values and extras must be a transom_map");
}

/* What comes before each of a copier's blocks. */
typedef union block {
    union block *next;
    transom_value aligned;
} block;

void transom_free(void *result)
{
    for (block *b = result ? (block *)result - 1 : NULL, *next; b; b = next) {
        next = b->next;
        free(b);
    }
}

void *transom__copy_alloc(copier *c, size_t count, size_t size)
{
    if (c->in->code != TRANSOM_OK)
        return NULL;
    block *b = count < SIZE_MAX / 2 / size ? calloc(1, sizeof *b + count * size) : NULL;
    if (!b) {
        c->in->code = FAIL_MEMORY(c->in->err);
        return NULL;
    }
    if (c->first) {
        block *first = (block *)c->first - 1;
        b->next = first->next;
        first->next = b;
    } else {
        c->first = b + 1;
    }
    return b + 1;
}

void *transom__copy_lead(void *first, const void *member)
{
    block *old = (block *)first - 1, *before = old;
    while (before->next + 1 != member)
        before = before->next;
    block *lead = before->next;
    before->next = lead->next;
    lead->next = old;
    return lead + 1;
}

static const char *copy_joined(copier *c, span a, span b)
{
    char *text = transom__copy_alloc(c, (size_t)a.size + b.size + 1, 1);
    if (!text)
        return "";
    memcpy(text, a.data, a.size);
    memcpy(text + a.size, b.data, b.size);
    return text;
}

const char *transom__copy_span(copier *c, span text) { return copy_joined(c, text, (span){"", 0}); }

static transom_value copy_value(copier *c, int depth);

static transom_value copy_items(copier *c, int type, int depth)
{
    bool is_map = type == TRANSOM_MAP;
    uint32_t count = take_count(c->in, is_map ? 8 : 4);
    /* Nested counts must not each claim the same bytes. */
    if ((c->items += count) > c->in->left / 4)
        SPOIL(c->in, TRANSOM_PROTOCOL, "the provider's message is too short for its lists");
    if (depth > MAX_NESTING)
        SPOIL(c->in, TRANSOM_LIMIT, "the provider sent a value nested more than %d deep", MAX_NESTING);
    void *items = count ? transom__copy_alloc(c, count, is_map ? sizeof(transom_entry) : sizeof(transom_value)) : NULL;
    transom_entry *map = items;
    transom_value *list = items;
    for (uint32_t i = 0; i < count && c->in->code == TRANSOM_OK; i++) {
        c->items--;
        if (is_map)
            map[i].name = transom__copy_span(c, take_bytes(c->in));
        *(is_map ? &map[i].value : &list[i]) = copy_value(c, depth + 1);
    }
    return is_map ? transom_map(map, items ? count : 0) : transom_list(list, items ? count : 0);
}

static transom_value copy_value(copier *c, int depth)
{
    uint32_t tag = take_u32(c->in);
    transom_value v = transom_null();
    if (tag == TRANSOM_INTEGER || tag == TRANSOM_FLOAT) {
        v = transom_integer(take_i64(c->in));
    } else if (tag == TRANSOM_TEXT || tag == TRANSOM_BLOB) {
        span bytes = take_bytes(c->in);
        v = transom_text_n(transom__copy_span(c, bytes), bytes.size);
    } else if (tag == TRANSOM_BOOL) {
        v = transom_bool(take_bool(c->in));
    } else if (tag == TRANSOM_LIST || tag == TRANSOM_MAP) {
        v = copy_items(c, (int)tag, depth);
    } else if (tag != TRANSOM_NULL) {
        SPOIL(c->in, TRANSOM_PROTOCOL, "the provider sent a value with the unknown tag %u", tag);
    }
    v.type = (int)tag;
    return v;
}

transom_value transom__copy_map(copier *c) { return copy_items(c, TRANSOM_MAP, 0); }

const char *transom__copy_uri(copier *c, const authority *asked)
{
    span text = take_bytes(c->in);
    const char *uri = transom__copy_span(c, text);
    authority who;
    if (c->in->code != TRANSOM_OK || text.size == 0)
        return uri;
    if (strlen(uri) != text.size || transom__uri_authority(uri, &who, NULL) != TRANSOM_OK)
        SPOIL(c->in, TRANSOM_PROTOCOL, "the provider sent the bad URI \"%.200s\"", uri);
    else if (*asked->user && strcmp(who.file, asked->file) == 0)
        return copy_joined(c, asked->prefix, (span){who.escaped.data, text.size - who.prefix.size});
    return uri;
}
