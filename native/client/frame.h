/* Frames (docs/transport.md), and cutting a socket's stream into them. */
#ifndef TRANSOM_FRAME_H
#define TRANSOM_FRAME_H

#include "parcel.h"

enum { KIND_HELLO = 1, KIND_CALL, KIND_REPLY, KIND_ERROR, KIND_CANCEL, KIND_RELEASE, KIND_PROMOTE, KIND_GOODBYE };
enum { KIND_LANE = 9 }; /* sent, but never accepted */
enum { FLAG_ONE_WAY = 1, FLAG_CONCURRENT = 2, FLAG_NOT_DELIVERED = 4 };
enum { REF_THEIRS = 0, REF_OURS = 1, REF_THEIRS_WEAK = 2, REF_OURS_WEAK = 3, REF_TAKEN };
enum { REF_SIZE = 12, MAX_FDS = 253, MAX_REFS = 1024, MAX_REASON = 4096 };

/* As it lies on the wire. */
typedef struct header {
    uint32_t size;
    uint8_t kind, flags, fds, iface;
    uint16_t refs, depth;
    uint32_t code;
    uint64_t id, target, parent, timeout;
} header;

/* One block from malloc. */
typedef struct frame {
    header head;
    reader in;        /* over the data; set in.err before reading */
    bool lost_fds;    /* the descriptor limit was reached */
    uint8_t *refs;    /* these two point into the block */
    const char *iface;
    int fds[];        /* head.fds of them, -1 once taken; the rest of the frame follows */
} frame;

/* Start one zeroed. */
typedef struct frame_stream {
    frame *partial; /* NULL until its header is whole */
    header head;
    size_t got; /* bytes of the header, or of what follows it */

    /* These came with the last byte read, and belong to the frame that holds it. */
    int fds[MAX_FDS];
    size_t fd_count;
    bool lost_fds;

    uint64_t read;       /* bytes taken from the socket, the hello included */
    const uint8_t *rest; /* not yet used: part of ahead, or of a lane, which the peer can rewrite */
    size_t left;         /* bytes at rest */
    uint8_t ahead[16384];
} frame_stream;

/* Whether every byte that has come was part of a frame that has been read. */
static inline bool between_frames(const frame_stream *s) { return s->left == 0 && !s->partial && s->got == 0; }

/* Reads without blocking. *out is NULL until a frame is whole. TRANSOM_DEAD at
 * the end of the stream. After any failure the stream is of no more use. */
int transom__frame_read(frame_stream *s, int socket, frame **out, transom_error *err);

/* Frees what the stream has of a frame. */
void transom__frame_stream_end(frame_stream *s);

/* Closes the descriptors that were not taken. */
void transom__frame_close_fds(frame *f);

/* Reads a descriptor, which the caller then owns, or gives -1. */
int transom__frame_take_fd(frame *f);

/* Reads a handle to one of the peer's objects, which the caller must then
 * release, or gives 0 for nil. */
uint64_t transom__frame_take_handle(frame *f);

#endif
