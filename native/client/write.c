/* Writes and calls. Each is a batch, of one operation if need be. */
#include "client.h"

static void put_op(writer *w, const transom_op *op)
{
    if (op->kind < TRANSOM_OP_INSERT || op->kind > TRANSOM_OP_CALL)
        SPOIL(w, TRANSOM_INVALID, "there is no operation of kind %d", op->kind);
    if (op->expect && *op->expect < 0)
        SPOIL(w, TRANSOM_INVALID, "an expected count cannot be negative");
    put_u32(w, (uint32_t)op->kind);
    put_string(w, op->uri);
    transom__put_map(w, op->values);
    put_string(w, op->selection);
    transom__put_list(w, op->args);
    put_string(w, op->method);
    put_string(w, op->arg);
    transom__put_map(w, op->extras);
    put_i64(w, op->expect ? *op->expect : -1);
    put_bool(w, op->may_fail != 0);
}

/* Reads a code and, unless that is 0, a message. */
static int take_error(reader *in, transom_error *err)
{
    uint32_t code = take_u32(in);
    span message = code != 0 ? take_bytes(in) : (span){"", 0};
    return code != 0 && in->code == TRANSOM_OK ? transom__fail_remote(err, code, message) : TRANSOM_OK;
}

static transom_result take_result(copier *copy, int kind, const authority *who)
{
    transom_error why;
    transom_result result = {.code = take_error(copy->in, &why), .message = "", .uri = ""};
    if (result.code != TRANSOM_OK)
        result.message = transom__copy_span(copy, (span){why.message, (uint32_t)strlen(why.message)});
    else if (kind == TRANSOM_OP_INSERT)
        result.uri = transom__copy_uri(copy, who);
    else if (kind == TRANSOM_OP_CALL)
        result.extras = transom__copy_map(copy);
    else
        result.count = take_i64(copy->in);
    return result;
}

/* Gives the code of the operation that failed, if one did. */
static int take_outcome(reader *in, size_t count, size_t *failed, transom_error *err)
{
    int64_t index = take_i64(in);
    if (index < 0 || in->code != TRANSOM_OK)
        return TRANSOM_OK;
    int code = take_error(in, err);
    if (code == TRANSOM_OK || (uint64_t)index >= count)
        SPOIL(in, TRANSOM_PROTOCOL, "the provider gave no cause, or blamed no operation");
    else
        *failed = (size_t)index;
    return code;
}

typedef struct batch {
    const transom_op *ops;
    size_t count;
    bool atomic;
    transom_result *results;
    size_t failed;
} batch;

static int take_reply(batch *b, const request *r, transom_error *err)
{
    copier copy = {.in = &r->reply->in};
    int code = take_outcome(copy.in, b->count, &b->failed, err);
    transom_result *results = code == TRANSOM_OK ? transom__copy_alloc(&copy, b->count, sizeof *results) : NULL;
    for (size_t i = 0; results && i < b->count && copy.in->code == TRANSOM_OK; i++) {
        results[i] = take_result(&copy, b->ops[i].kind, &r->who);
        if (results[i].code != TRANSOM_OK && !b->ops[i].may_fail)
            SPOIL(copy.in, TRANSOM_PROTOCOL, "the provider went on after a failure: %s", results[i].message);
    }
    if (transom__conn_finish(r->conn, r->reply) != TRANSOM_OK) {
        transom_free(results);
        return transom__outcome_unknown(err);
    }
    b->results = results;
    return code;
}

static int run(transom_client *client, batch *b, transom_error *err)
{
    request r;
    transom__request_begin(&r, client, b->ops[0].uri, err);
    put_bool(&r.data, b->atomic);
    put_u32(&r.data, (uint32_t)b->count);
    for (size_t i = 0; i < b->count && b->failed == SIZE_MAX; i++) {
        put_op(&r.data, &b->ops[i]);
        if (r.data.code != TRANSOM_OK)
            b->failed = i;
    }
    int code = transom__request_send(&r, client, CALL_APPLY, true, err);
    return code == TRANSOM_OK ? take_reply(b, &r, err) : code;
}

int transom_apply(transom_client *client, const transom_op *ops, size_t count, transom_result **results, size_t *failed,
                  transom_error *err)
{
    batch b = {ops, count, true, NULL, SIZE_MAX};
    int code = count != 0 ? run(client, &b, err) : TRANSOM_OK;
    if (b.failed != SIZE_MAX && err)
        transom__report(err, code, "operation %zu: %s", b.failed, err->message);
    if (failed)
        *failed = b.failed;
    if (results)
        *results = b.results;
    else
        transom_free(b.results);
    return code;
}

/* Free *result. */
static int run_one(transom_client *client, const transom_op *op, transom_result **result, transom_error *err)
{
    batch b = {op, 1, false, NULL, SIZE_MAX};
    int code = run(client, &b, err);
    *result = b.results;
    return code;
}

static int run_counted(transom_client *client, const transom_op *op, int64_t *count, transom_error *err)
{
    transom_result *result;
    int code = run_one(client, op, &result, err);
    if (count)
        *count = result ? result->count : 0;
    transom_free(result);
    return code;
}

int transom_update(transom_client *client, const char *uri, transom_value values, const char *selection,
                   transom_value args, int64_t *count, transom_error *err)
{
    const transom_op op = {.kind = TRANSOM_OP_UPDATE, .uri = uri, .values = values, .selection = selection,
                           .args = args};
    return run_counted(client, &op, count, err);
}

int transom_delete(transom_client *client, const char *uri, const char *selection, transom_value args, int64_t *count,
                   transom_error *err)
{
    const transom_op op = {.kind = TRANSOM_OP_DELETE, .uri = uri, .selection = selection, .args = args};
    return run_counted(client, &op, count, err);
}

int transom_insert(transom_client *client, const char *uri, transom_value values, char **row_uri, transom_error *err)
{
    transom_result *result;
    int code = run_one(client, &(transom_op){.kind = TRANSOM_OP_INSERT, .uri = uri, .values = values}, &result, err);
    if (row_uri)
        *row_uri = result ? transom__copy_lead(result, result->uri) : NULL;
    else
        transom_free(result);
    return code;
}

int transom_call(transom_client *client, const char *uri, const char *method, const char *arg, transom_value extras,
                 transom_value **answer, transom_error *err)
{
    const transom_op op = {.kind = TRANSOM_OP_CALL, .uri = uri, .method = method, .arg = arg, .extras = extras};
    transom_result *result;
    int code = run_one(client, &op, &result, err);
    if (answer) /* it moves to the start of the block, which is what transom_free takes */
        *answer = result ? memmove(result, &result->extras, sizeof **answer) : NULL;
    else
        transom_free(result);
    return code;
}
