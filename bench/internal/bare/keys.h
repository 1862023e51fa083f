#include "../../../native/fill/sqlite_api.h"
#include <stdint.h>

/* Binds the first and the last key of a span, to as many parameters as s has. */
static inline void bind_keys(sqlite3_stmt *s, int64_t key, int64_t span)
{
    for (int i = 0; i < sqlite3_bind_parameter_count(s); i++)
        sqlite3_bind_int64(s, i + 1, key + i * (span - 1));
}
