#!/usr/bin/env python3
"""Prints the rows at a URI, through libtransom and ctypes.

    python3 query.py content://notes/notes
"""
import contextlib
import ctypes as c
import sys


class Error(c.Structure):
    _fields_ = [("code", c.c_int), ("message", c.c_char * 508)]


class Payload(c.Union):
    _fields_ = [("integer", c.c_int64), ("real", c.c_double), ("data", c.c_void_p)]


class Value(c.Structure):
    _fields_ = [("type", c.c_int), ("size", c.c_size_t), ("as_", Payload)]

    def copy(self):
        if self.type < 3:
            return (None, self.as_.integer, self.as_.real)[self.type]
        data = c.string_at(self.as_.data, self.size)
        return data.decode(errors="surrogateescape") if self.type == 3 else data


lib = c.CDLL("libtransom.so.0")
lib.transom_cursor_value.restype = Value


def call(function, *args):
    err = Error()
    if function(*args, c.byref(err)) != 0:
        raise OSError(err.message.decode(errors="replace"))


def query(uri):
    client, cursor = c.c_void_p(), c.c_void_p()
    with contextlib.ExitStack() as stack:
        call(lib.transom_client_open, None, c.byref(client))
        stack.callback(lib.transom_client_close, client)
        call(lib.transom_query, client, uri.encode(), None, c.byref(cursor))
        stack.callback(lib.transom_cursor_close, cursor)
        columns = range(lib.transom_cursor_columns(cursor))
        while lib.transom_cursor_next(cursor):
            yield tuple(lib.transom_cursor_value(cursor, i).copy() for i in columns)
        call(lib.transom_cursor_status, cursor)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: query.py URI")
    try:
        for row in query(sys.argv[1]):
            print(row)
    except OSError as failure:
        sys.exit(f"query.py: {failure}")
