/* Sealed shared memory; the counterpart of the Go package internal/shm. Private. */
#ifndef TRANSOM_SHM_H
#define TRANSOM_SHM_H

#include "error.h"

/* Who may write: only the mapping that is made here, or the descriptor's holder too. */
typedef enum shm_writer { SHM_WE_WRITE, SHM_BOTH_WRITE } shm_writer;

/* Makes size zeroed bytes and a descriptor for them, both the caller's. */
int transom__shm_create(const char *name, size_t size, shm_writer who, void **memory, int *fd, transom_error *err);

/* Maps the first size bytes of a peer's memfd read-only, if touching them can
 * never raise SIGBUS. The caller keeps fd. */
int transom__shm_adopt(int fd, size_t size, void **memory, transom_error *err);

/* Unmaps what either gave. NULL is ignored. */
void transom__shm_unmap(void *memory, size_t size);

#endif
