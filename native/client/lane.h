/* The lane (docs/transport.md): shared memory by which a frame reaches a
 * spinning reader without a system call.
 *
 * The provider can write to all of it at any time. So the only number taken
 * from it is a size, which is checked, and nobody waits on it for long. */
#ifndef TRANSOM_LANE_H
#define TRANSOM_LANE_H

#include "frame.h"

typedef struct lane lane;

/* Makes a lane, and a descriptor to offer to the provider. Both are the
 * caller's. It returns NULL if it cannot. */
lane *transom__lane_create(int *fd);

/* NULL is ignored, here and in the next three. */
void transom__lane_free(lane *l);

/* Whether the provider has taken the lane up, and not given it up since. */
bool transom__lane_taken_up(const lane *l);

/* Tells the provider how many bytes have been sent by the socket in all. */
void transom__lane_note_written(lane *l, uint64_t written);

/* Hands over whole frames, if the provider is spinning and has read all that
 * was written to the socket. Otherwise they must go by the socket. */
bool transom__lane_put(lane *l, uint64_t written, const void *frames, size_t size);

/* Lets the provider in, unless s or the socket has bytes that come first. If it
 * returns true, transom__lane_shut must follow. l may be NULL. */
bool transom__lane_open(lane *l, const frame_stream *s);

/* Whether nothing has been sent, by either way, since the lane was opened. */
bool transom__lane_idle(const lane *l, const frame_stream *s);

/* Makes what the provider put there, if anything, the next bytes of s. They
 * stay in the lane until s has used them. */
int transom__lane_shut(lane *l, frame_stream *s, transom_error *err);

#endif
