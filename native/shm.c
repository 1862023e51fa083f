#include "shm.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Older C libraries lack these names. */
enum { SEAL_FUTURE_WRITE = 0x10, MEMFD_NOEXEC_SEAL = 0x8, MAGIC_TMPFS = 0x01021994 };

/* mmap refuses a length of 0. The extra byte is never touched. */
static size_t span(size_t size) { return size ? size : 1; }

static int open_memfd(const char *name)
{
    char shown[250]; /* the longest that memfd_create takes */
    snprintf(shown, sizeof shown, "%s", name);
    int fd = memfd_create(shown, MFD_CLOEXEC | MFD_ALLOW_SEALING | MEMFD_NOEXEC_SEAL);
    if (fd < 0 && errno == EINVAL) /* before Linux 6.3 */
        fd = memfd_create(shown, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    return fd;
}

int transom__shm_create(const char *name, size_t size, shm_writer who, void **memory, int *fd, transom_error *err)
{
    /* Past this limit ftruncate raises SIGXFSZ, which would end the process. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur)
        return FAIL(err, TRANSOM_LIMIT, "shared memory of %zu bytes is over the file size limit (ulimit -f)", size);

    int file = open_memfd(name);
    if (file < 0)
        return transom__fail_errno(err, "create shared memory");
    void *mapped = MAP_FAILED;
    if (ftruncate(file, (off_t)size) == 0)
        mapped = mmap(NULL, span(size), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    int seals = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL | (who == SHM_WE_WRITE ? SEAL_FUTURE_WRITE : 0);
    if (mapped == MAP_FAILED || fcntl(file, F_ADD_SEALS, seals) != 0) {
        int code = transom__fail_errno(err, "set up shared memory");
        if (mapped != MAP_FAILED)
            transom__shm_unmap(mapped, size);
        close(file);
        return code;
    }
    *memory = mapped;
    *fd = file;
    return TRANSOM_OK;
}

int transom__shm_adopt(int fd, size_t size, void **memory, transom_error *err)
{
    /* The seals come first. Until they are seen the size may change, and other
     * calls may block on a file system that the peer runs. */
    int seals = fcntl(fd, F_GET_SEALS);
    if (seals < 0)
        return FAIL(err, TRANSOM_PROTOCOL, "the descriptor of shared memory is not a memfd");
    if (!(seals & F_SEAL_SHRINK))
        return FAIL(err, TRANSOM_PROTOCOL, "shared memory is not sealed against shrinking");
    struct statfs system;
    struct stat file;
    if (fstatfs(fd, &system) != 0 || fstat(fd, &file) != 0)
        return transom__fail_errno(err, "inspect shared memory");
    if (system.f_type != MAGIC_TMPFS) /* touching one raises SIGBUS when the system has none left */
        return FAIL(err, TRANSOM_PROTOCOL, "shared memory is made of huge pages");
    if (size > (uint64_t)file.st_size)
        return FAIL(err, TRANSOM_PROTOCOL, "shared memory has %lld bytes, not the %zu announced",
                    (long long)file.st_size, size);

    /* Before Linux 6.7 the write seal forbids even a read-only shared mapping. */
    void *mapped = mmap(NULL, span(size), PROT_READ, seals & F_SEAL_WRITE ? MAP_PRIVATE : MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED && (errno == EACCES || errno == EPERM))
        return FAIL(err, TRANSOM_PROTOCOL, "the seals or mode of shared memory forbid mapping it");
    if (mapped == MAP_FAILED)
        return transom__fail_errno(err, "map shared memory");
    *memory = mapped;
    return TRANSOM_OK;
}

void transom__shm_unmap(void *memory, size_t size)
{
    if (memory)
        munmap(memory, span(size));
}
