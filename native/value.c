/* The conversions of internal/page/value.go. A test holds the two together. */
#include "value.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int transom__value_check(const transom_value *value, transom_error *err)
{
    if (value->type < TRANSOM_NULL || value->type > TRANSOM_BLOB)
        return FAIL(err, TRANSOM_INVALID, "a cell cannot have the type %d", value->type);
    if (value->type >= TRANSOM_TEXT && value->size != 0 && !value->as.blob)
        return FAIL(err, TRANSOM_INVALID, "a value of %zu bytes has a null pointer", value->size);
    return TRANSOM_OK;
}

static int cannot_be(const transom_value *value, const char *what, transom_error *err)
{
    return FAIL(err, TRANSOM_TYPE, "%s cannot be read as %s", value->type == TRANSOM_BLOB ? "a blob" : "the value",
                what);
}

/* Text is read once, a byte at a time, as a peer may be rewriting it. */
typedef struct scanner {
    const char *text;
    size_t left;
    char c; /* 0 at the end */
} scanner;

static void advance(scanner *s)
{
    s->c = 0;
    if (s->left != 0) {
        s->c = *s->text++;
        s->left--;
    }
}

static bool at_digit(const scanner *s) { return s->c >= '0' && s->c <= '9'; }

static scanner scan(const transom_value *value)
{
    scanner s = {value->as.text, value->size, 0};
    do
        advance(&s);
    while (s.c == ' ' || (s.c >= '\t' && s.c <= '\r'));
    return s;
}

static bool scan_minus(scanner *s)
{
    bool minus = s->c == '-';
    if (minus || s->c == '+')
        advance(s);
    return minus;
}

static int64_t scan_integer(scanner *s)
{
    int sign = scan_minus(s) ? -1 : 1;
    int64_t n = 0;
    for (; at_digit(s); advance(s))
        if (__builtin_mul_overflow(n, 10, &n) || __builtin_add_overflow(n, sign * (s->c - '0'), &n))
            return sign < 0 ? INT64_MIN : INT64_MAX;
    return n;
}

/* strtod takes its decimal point from the locale, so it is given digits and an
 * exponent only. */
static double scan_float(scanner *s)
{
    enum { KEPT = 800, FAR = 1000000 }; /* later digits matter only in being zero or not */
    char digits[KEPT + 32];
    size_t n = 0;
    int64_t exponent = 0;
    bool minus = scan_minus(s), point = false, any = false, inexact = false;
    for (; at_digit(s) || (s->c == '.' && !point); advance(s)) {
        if (s->c == '.') {
            point = true;
            continue;
        }
        any = true;
        exponent -= point;
        if (n == KEPT) {
            exponent++;
            inexact |= s->c != '0';
        } else if (n != 0 || s->c != '0') {
            digits[n++] = s->c;
        }
    }
    if (!any)
        return 0;
    if (s->c == 'e' || s->c == 'E') {
        advance(s);
        int64_t stated = scan_integer(s);
        exponent += stated > FAR ? FAR : stated < -FAR ? -FAR : stated;
    }
    snprintf(digits + n, sizeof digits - n, "%de%" PRId64, inexact, exponent - 1);
    double magnitude = strtod(digits, NULL);
    return minus ? -magnitude : magnitude;
}

static int64_t saturate(double f)
{
    if (isnan(f))
        return 0;
    return f >= 0x1p63 ? INT64_MAX : f <= -0x1p63 ? INT64_MIN : (int64_t)f;
}

int transom_value_int64(const transom_value *value, int64_t *out, transom_error *err)
{
    *out = 0;
    if (value->type == TRANSOM_INTEGER) {
        *out = value->as.integer;
    } else if (value->type == TRANSOM_FLOAT) {
        *out = saturate(value->as.real);
    } else if (value->type == TRANSOM_TEXT) {
        scanner s = scan(value);
        *out = scan_integer(&s);
    } else if (value->type != TRANSOM_NULL) {
        return cannot_be(value, "an integer", err);
    }
    return TRANSOM_OK;
}

int transom_value_float64(const transom_value *value, double *out, transom_error *err)
{
    *out = 0;
    if (value->type == TRANSOM_INTEGER) {
        *out = (double)value->as.integer;
    } else if (value->type == TRANSOM_FLOAT) {
        *out = value->as.real;
    } else if (value->type == TRANSOM_TEXT) {
        scanner s = scan(value);
        *out = scan_float(&s);
    } else if (value->type != TRANSOM_NULL) {
        return cannot_be(value, "a float", err);
    }
    return TRANSOM_OK;
}

static bool reads_back(uint64_t digits, int exponent, double f)
{
    char text[40];
    snprintf(text, sizeof text, "%" PRIu64 "e%d", digits, exponent);
    return strtod(text, NULL) == f;
}

/* Finds the fewest digits for which digits * 10^exponent reads back as f >= 0. */
static uint64_t shortest(double f, int *exponent)
{
    for (int places = 0;; places++) {
        char text[48], *c = text;
        uint64_t digits = 0;
        snprintf(text, sizeof text, "%.*e", places, f);
        for (; *c != 'e'; c++)
            if (*c >= '0' && *c <= '9')
                digits = digits * 10 + (uint64_t)(*c - '0');
        *exponent = atoi(c + 1) - places;
        if (places == 16 || reads_back(digits, *exponent, f))
            return digits;
        /* Above a power of two floats lie further apart, so the next decimal up may do. */
        if (reads_back(digits + 1, *exponent, f))
            return digits + 1;
    }
}

static void format_float(char *out, double f)
{
    if (signbit(f) && !isnan(f)) {
        *out++ = '-';
        f = -f;
    }
    if (!isfinite(f)) {
        strcpy(out, isnan(f) ? "NaN" : "9e999");
        return;
    }
    int exponent;
    uint64_t whole = shortest(f, &exponent);
    char digits[21];
    int count = snprintf(digits, sizeof digits, "%" PRIu64, whole);
    int point = count + exponent; /* digits before the point */
    if (point < -3 || point > 16)
        sprintf(out, "%c%s%.16se%+03d", digits[0], count > 1 ? "." : "", digits + 1, (short)(point - 1));
    else if (point <= 0)
        sprintf(out, "0.%.*s%s", -point, "000", digits);
    else if (exponent >= 0)
        sprintf(out, "%" PRIu64 ".0", (uint64_t)f);
    else
        sprintf(out, "%.*s.%s", point, digits, digits + point);
}

int transom_value_text(const transom_value *value, char buffer[TRANSOM_NUMBER_SIZE], transom_value *out,
                       transom_error *err)
{
    if (value->type == TRANSOM_TEXT) {
        *out = *value;
        return TRANSOM_OK;
    }
    int code = TRANSOM_OK;
    buffer[0] = 0;
    if (value->type == TRANSOM_INTEGER)
        snprintf(buffer, TRANSOM_NUMBER_SIZE, "%" PRId64, value->as.integer);
    else if (value->type == TRANSOM_FLOAT)
        format_float(buffer, value->as.real);
    else if (value->type != TRANSOM_NULL)
        code = cannot_be(value, "text", err);
    *out = transom_text(buffer);
    return code;
}
