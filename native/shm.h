/* Sealed shared memory; the counterpart of the Go package internal/shm. Private. */
#ifndef TRANSOM_SHM_H
#define TRANSOM_SHM_H

#include <stdbool.h>

#include "error.h"

/* Makes size zeroed bytes and a descriptor for them, both the caller's. With
 * for_peer the descriptor's holder writes and the mapping is read-only;
 * otherwise only this mapping can write. */
int transom__shm_create(const char *name, size_t size, bool for_peer, void **memory, int *fd, transom_error *err);

/* Maps the first size bytes of a peer's memfd read-only, if touching them can
 * never raise SIGBUS. The caller keeps fd. */
int transom__shm_adopt(int fd, size_t size, void **memory, transom_error *err);

/* Unmaps what either gave. NULL is ignored. */
void transom__shm_unmap(void *memory, size_t size);

#endif
