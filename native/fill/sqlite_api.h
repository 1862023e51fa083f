/* The part of SQLite's interface that Transom uses, so that building needs no
 * sqlite3.h. A test compiles it after the real header, which must agree. */
#ifndef TRANSOM_SQLITE_API_H
#define TRANSOM_SQLITE_API_H

#ifndef SQLITE3_H
typedef struct sqlite3 sqlite3;
typedef struct sqlite3_stmt sqlite3_stmt;
typedef struct sqlite3_value sqlite3_value;
typedef struct sqlite3_context sqlite3_context;
typedef struct tf_vfs sqlite3_vfs;
typedef void (*sqlite3_destructor_type)(void *);
#endif

/* Version 3 of sqlite3_io_methods, which is all that a sqlite3_file holds. */
typedef struct tf_file tf_file;
struct tf_file_methods {
    int iVersion;
    int (*xClose)(tf_file *);
    int (*xRead)(tf_file *, void *, int, long long);
    int (*xWrite)(tf_file *, const void *, int, long long);
    int (*xTruncate)(tf_file *, long long);
    int (*xSync)(tf_file *, int);
    int (*xFileSize)(tf_file *, long long *);
    int (*xLock)(tf_file *, int);
    void (*unused[5])(void);
    int (*xShmMap)(tf_file *, int, int, int, void volatile **);
    int (*xShmLock)(tf_file *, int, int, int);
    void (*later[4])(void);
};
struct tf_file {
    const struct tf_file_methods *methods;
};

/* Version 3 of sqlite3_vfs. */
struct tf_vfs {
    int iVersion, szOsFile, mxPathname;
    struct tf_vfs *pNext;
    const char *zName;
    void *pAppData;
    int (*xOpen)(struct tf_vfs *, const char *, tf_file *, int, int *);
    void (*unused[15])(void);
};

/* sqlite3_mem_methods. */
struct tf_mem_methods {
    void *(*xMalloc)(int);
    void (*xFree)(void *);
    void *(*xRealloc)(void *, int);
    int (*xSize)(void *);
    int (*xRoundup)(int);
    int (*xInit)(void *);
    void (*xShutdown)(void *);
    void *pAppData;
};

/* sqlite3_pcache_methods2. */
struct tf_pcache_methods {
    int iVersion;
    void *pArg;
    void (*earlier[5])(void);
    void *(*xFetch)(void *, unsigned, int);
    void (*later[5])(void);
};

/* Version 4 of Fts5ExtensionApi. */
struct tf_fts5_extension {
    int iVersion;
    void *(*xUserData)(void *);
    void (*earlier[7])(void);
    int (*xInst)(void *, int, int *, int *, int *);
    void (*later[14])(void);
};
typedef void tf_fts5_function(const struct tf_fts5_extension *, void *, sqlite3_context *, int, sqlite3_value **);

/* Version 3 of fts5_api. */
struct tf_fts5_api {
    int iVersion;
    void (*earlier[2])(void);
    int (*xCreateFunction)(struct tf_fts5_api *, const char *, void *, tf_fts5_function *, void (*)(void *));
    void (*later[2])(void);
};

#define SQLITE_OK 0
#define SQLITE_ERROR 1
#define SQLITE_PERM 3
#define SQLITE_ABORT 4
#define SQLITE_BUSY 5
#define SQLITE_LOCKED 6
#define SQLITE_NOMEM 7
#define SQLITE_READONLY 8
#define SQLITE_INTERRUPT 9
#define SQLITE_IOERR 10
#define SQLITE_IOERR_SHORT_READ (SQLITE_IOERR | (2<<8))
#define SQLITE_IOERR_FSYNC (SQLITE_IOERR | (4<<8))
#define SQLITE_CORRUPT 11
#define SQLITE_FULL 13
#define SQLITE_CANTOPEN 14
#define SQLITE_PROTOCOL 15
#define SQLITE_SCHEMA 17
#define SQLITE_TOOBIG 18
#define SQLITE_CONSTRAINT 19
#define SQLITE_CONSTRAINT_DATATYPE (SQLITE_CONSTRAINT |(12<<8))
#define SQLITE_MISMATCH 20
#define SQLITE_AUTH 23
#define SQLITE_FORMAT 24
#define SQLITE_RANGE 25
#define SQLITE_NOTADB 26
#define SQLITE_ROW 100
#define SQLITE_DONE 101

#define SQLITE_INTEGER 1
#define SQLITE_FLOAT 2
#define SQLITE3_TEXT 3
#define SQLITE_BLOB 4
#define SQLITE_NULL 5

#define SQLITE_DENY 1
#define SQLITE_IGNORE 2

#define SQLITE_DELETE 9
#define SQLITE_INSERT 18
#define SQLITE_PRAGMA 19
#define SQLITE_READ 20
#define SQLITE_SELECT 21
#define SQLITE_UPDATE 23
#define SQLITE_FUNCTION 31
#define SQLITE_RECURSIVE 33

#define SQLITE_OPEN_READONLY 0x00000001
#define SQLITE_OPEN_READWRITE 0x00000002
#define SQLITE_OPEN_CREATE 0x00000004
#define SQLITE_OPEN_TEMP_JOURNAL 0x00001000
#define SQLITE_OPEN_WAL 0x00080000
#define SQLITE_OPEN_NOMUTEX 0x00008000
#define SQLITE_OPEN_PRIVATECACHE 0x00040000

#define SQLITE_SHM_UNLOCK 1
#define SQLITE_SHM_LOCK 2
#define SQLITE_SHM_SHARED 4

#define SQLITE_UTF8 1
#define SQLITE_CHECKPOINT_PASSIVE 0
#define SQLITE_CHECKPOINT_TRUNCATE 3
#define SQLITE_CONFIG_MALLOC 4
#define SQLITE_CONFIG_PCACHE2 18
#define SQLITE_CONFIG_GETPCACHE2 19
#define SQLITE_DETERMINISTIC 0x000000800
#define SQLITE_RESULT_SUBTYPE 0x001000000
#define SQLITE_INNOCUOUS 0x000200000
#define SQLITE_DBCONFIG_ENABLE_FKEY 1002
#define SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE 1006
#define SQLITE_DBCONFIG_DEFENSIVE 1010
#define SQLITE_FCNTL_FILE_POINTER 7
#define SQLITE_LIMIT_LENGTH 0
#define SQLITE_LIMIT_FUNCTION_ARG 6
#define SQLITE_DBSTATUS_CACHE_WRITE 9
#define SQLITE_DBSTATUS_DEFERRED_FKS 10
#define SQLITE_STMTSTATUS_REPREPARE 5
#define SQLITE_STMTSTATUS_MEMUSED 99
#define SQLITE_STATIC ((sqlite3_destructor_type)0)
#define SQLITE_TRANSIENT ((sqlite3_destructor_type)-1)

int sqlite3_config(int, ...);
int sqlite3_initialize(void);
int sqlite3_compileoption_used(const char *);
sqlite3_vfs *sqlite3_vfs_find(const char *);
int sqlite3_vfs_register(sqlite3_vfs *, int);
void sqlite3_randomness(int, void *);

int sqlite3_open_v2(const char *, sqlite3 **, int, const char *);
int sqlite3_close_v2(sqlite3 *);
int sqlite3_db_config(sqlite3 *, int, ...);
int sqlite3_db_readonly(sqlite3 *, const char *);
int sqlite3_limit(sqlite3 *, int, int);
int sqlite3_file_control(sqlite3 *, const char *, int, void *);
int sqlite3_wal_checkpoint_v2(sqlite3 *, const char *, int, int *, int *);
int sqlite3_get_autocommit(sqlite3 *);
int sqlite3_changes(sqlite3 *);
int sqlite3_total_changes(sqlite3 *);
long long sqlite3_last_insert_rowid(sqlite3 *);
void sqlite3_set_last_insert_rowid(sqlite3 *, long long);

int sqlite3_extended_result_codes(sqlite3 *, int);
int sqlite3_system_errno(sqlite3 *);
const char *sqlite3_errmsg(sqlite3 *);
const char *sqlite3_errstr(int);

int sqlite3_busy_handler(sqlite3 *, int (*)(void *, int), void *);
void sqlite3_progress_handler(sqlite3 *, int, int (*)(void *), void *);
int sqlite3_set_authorizer(sqlite3 *, int (*)(void *, int, const char *, const char *, const char *, const char *),
                           void *);
void *sqlite3_update_hook(sqlite3 *, void (*)(void *, int, const char *, const char *, long long), void *);
int sqlite3_create_function(sqlite3 *, const char *, int, int, void *,
                            void (*)(sqlite3_context *, int, sqlite3_value **),
                            void (*)(sqlite3_context *, int, sqlite3_value **), void (*)(sqlite3_context *));
void *sqlite3_user_data(sqlite3_context *);
void sqlite3_result_int64(sqlite3_context *, long long);
void sqlite3_result_text(sqlite3_context *, const char *, int, void (*)(void *));
void sqlite3_result_blob(sqlite3_context *, const void *, int, void (*)(void *));
void sqlite3_result_value(sqlite3_context *, sqlite3_value *);
void sqlite3_result_subtype(sqlite3_context *, unsigned int);
void sqlite3_result_error(sqlite3_context *, const char *, int);
void sqlite3_result_error_code(sqlite3_context *, int);
void sqlite3_result_error_nomem(sqlite3_context *);
void sqlite3_result_error_toobig(sqlite3_context *);
void *sqlite3_malloc(int);
void sqlite3_free(void *);

int sqlite3_exec(sqlite3 *, const char *, int (*)(void *, int, char **, char **), void *, char **);
int sqlite3_prepare_v2(sqlite3 *, const char *, int, sqlite3_stmt **, const char **);
int sqlite3_step(sqlite3_stmt *);
int sqlite3_reset(sqlite3_stmt *);
int sqlite3_finalize(sqlite3_stmt *);
int sqlite3_stmt_busy(sqlite3_stmt *);
int sqlite3_stmt_readonly(sqlite3_stmt *);
int sqlite3_db_status(sqlite3 *, int, int *, int *, int);
int sqlite3_stmt_status(sqlite3_stmt *, int, int);

int sqlite3_bind_parameter_count(sqlite3_stmt *);
const char *sqlite3_bind_parameter_name(sqlite3_stmt *, int);
int sqlite3_bind_null(sqlite3_stmt *, int);
int sqlite3_bind_int64(sqlite3_stmt *, int, long long);
int sqlite3_bind_double(sqlite3_stmt *, int, double);
int sqlite3_bind_text(sqlite3_stmt *, int, const char *, int, void (*)(void *));
int sqlite3_bind_blob(sqlite3_stmt *, int, const void *, int, void (*)(void *));
int sqlite3_bind_value(sqlite3_stmt *, int, const sqlite3_value *);
int sqlite3_bind_pointer(sqlite3_stmt *, int, void *, const char *, void (*)(void *));
int sqlite3_clear_bindings(sqlite3_stmt *);

int sqlite3_column_count(sqlite3_stmt *);
const char *sqlite3_column_name(sqlite3_stmt *, int);
const char *sqlite3_column_decltype(sqlite3_stmt *, int);
sqlite3_value *sqlite3_column_value(sqlite3_stmt *, int);
sqlite3_value *sqlite3_value_dup(const sqlite3_value *);
void sqlite3_value_free(sqlite3_value *);
int sqlite3_value_type(sqlite3_value *);
int sqlite3_value_bytes(sqlite3_value *);
long long sqlite3_value_int64(sqlite3_value *);
double sqlite3_value_double(sqlite3_value *);
const unsigned char *sqlite3_value_text(sqlite3_value *);
const void *sqlite3_value_blob(sqlite3_value *);

#endif
