#include "locate.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static const char system_dir[] = "/run/transom";

/* Writes dir/name, or only name if that is absolute. */
static int join(char out[PATH_MAX], const char *dir, const char *name, transom_error *err)
{
    int n = *name == '/' ? snprintf(out, PATH_MAX, "%s", name) : snprintf(out, PATH_MAX, "%s/%s", dir, name);
    return n < PATH_MAX ? TRANSOM_OK : FAIL(err, TRANSOM_INVALID, "the runtime directory's path is too long");
}

static int absolute(char out[PATH_MAX], const char *dir, transom_error *err)
{
    char here[PATH_MAX] = "";
    if (*dir != '/' && !getcwd(here, sizeof here))
        return transom__fail_errno(err, "find the working directory");
    int code = join(out, here, dir, err);
    for (size_t n = strlen(out); n > 1 && out[n - 1] == '/';)
        out[--n] = 0;
    return code;
}

/* A set-user-ID program must not be steered by its caller's environment. */
static const char *setting(const char *name)
{
    const char *value = secure_getenv(name);
    return value && *value ? value : NULL;
}

int transom__search_path(const char *dir, search_path *out, transom_error *err)
{
    char private_dir[PATH_MAX], base[PATH_MAX], name[32];
    const char *tmp = setting("TMPDIR"), *runtime = setting("XDG_RUNTIME_DIR");
    snprintf(name, sizeof name, "transom-%u", (unsigned)geteuid());
    int code = absolute(base, tmp ? tmp : "/tmp", err);
    if (code != TRANSOM_OK || (code = join(private_dir, base, name, err)) != TRANSOM_OK)
        return code;

    bool given = dir && *dir;
    if (given || (dir = setting("TRANSOM_DIR")))
        code = absolute(out->dirs[0], dir, err);
    else if (runtime && *runtime == '/')
        code = join(out->dirs[0], runtime, "transom", err);
    else
        strcpy(out->dirs[0], private_dir);
    strcpy(out->dirs[1], system_dir);
    out->count = given || strcmp(out->dirs[0], system_dir) == 0 ? 1 : 2;
    out->first_is_private = strcmp(out->dirs[0], private_dir) == 0;
    return code;
}

static bool owns(uid_t uid, const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 && file.st_uid == uid;
}

/* How root looks from a sandbox whose user namespace leaves it out. It can be
 * trusted where only root and the owner can have made a socket. */
static const uid_t unmapped_uid = 65534;

/* Whether unmapped_uid can only be the real user nobody. Without /proc we
 * cannot tell, and many sandboxes have none. */
static bool maps_every_user(void)
{
    char ranges[64] = "";
    int map = open("/proc/self/uid_map", O_RDONLY | O_CLOEXEC);
    if (map < 0)
        return access("/proc/self", F_OK) == 0; /* a kernel without user namespaces has no map */
    ssize_t n = read(map, ranges, sizeof ranges - 1);
    close(map);
    return n < 0 || strstr(ranges, "4294967295") != NULL; /* only the count of all uids is so large */
}

static bool owner_writes(const char *dir)
{
    struct stat folder;
    return stat(dir, &folder) == 0 && (folder.st_mode & 022) == 0;
}

static bool trusted(const char *dir, uid_t uid)
{
    return uid == 0 || uid == geteuid() || owns(uid, dir) ||
           (uid == unmapped_uid && owner_writes(dir) && !maps_every_user());
}

/* A socket's path, once any delegation has been followed. */
typedef struct place {
    char socket[PATH_MAX], dir[PATH_MAX];
    const char *name; /* within socket */
} place;

static int follow(const char *dir, place *p, transom_error *err)
{
    struct stat link;
    char target[PATH_MAX];
    if (lstat(p->socket, &link) != 0 || !S_ISLNK(link.st_mode))
        return TRANSOM_OK;
    if (!trusted(dir, link.st_uid))
        return FAIL(err, TRANSOM_DENIED, "%s is a link made by uid %u, who does not own the directory", p->socket,
                    (unsigned)link.st_uid);
    ssize_t n = readlink(p->socket, target, sizeof target - 1);
    if (n < 0)
        return transom__fail_errno(err, "follow a provider's link");
    target[n] = 0;
    return join(p->socket, dir, target, err);
}

static int locate(const search_path *path, int i, const authority *who, place *p, transom_error *err)
{
    const char *dir = path->dirs[i];
    struct stat folder;
    if (i == 0 && path->first_is_private) {
        if (lstat(dir, &folder) != 0)
            return FAIL(err, TRANSOM_NOT_FOUND, "there is no directory %s", dir);
        if (!S_ISDIR(folder.st_mode) || folder.st_uid != geteuid() || (folder.st_mode & 077) != 0)
            return FAIL(err, TRANSOM_DENIED,
                        "%s is not a directory of uid %u with mode 0700: remove it or set TRANSOM_DIR", dir,
                        (unsigned)geteuid());
    }
    int code = join(p->socket, dir, who ? who->file : ".broker", err);
    if (code != TRANSOM_OK || (code = follow(dir, p, err)) != TRANSOM_OK)
        return code;
    p->name = strrchr(p->socket, '/') + 1;
    snprintf(p->dir, sizeof p->dir, "%.*s", (int)(p->name - p->socket), p->socket);
    return TRANSOM_OK;
}

/* Gives an errno. Going through O_PATH follows no further link, and lets the
 * path be longer than a socket address. */
static int connect_to(const char *path, int socket)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat file;
    int pinned = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (pinned < 0)
        return errno;
    if (strlen(path) < sizeof address.sun_path)
        strcpy(address.sun_path, path);
    else
        snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d", pinned);
    int number = 0;
    if (fstat(pinned, &file) != 0 || !S_ISSOCK(file.st_mode))
        number = ENOTSOCK;
    else if (connect(socket, (const struct sockaddr *)&address, sizeof address) != 0)
        number = errno;
    close(pinned);
    return number;
}

static int user_id(const char *user, uid_t *uid, transom_error *err)
{
    if (strspn(user, "0123456789") == strlen(user) && strtoull(user, NULL, 10) <= UINT32_MAX) {
        *uid = (uid_t)strtoull(user, NULL, 10);
        return TRANSOM_OK;
    }
    struct passwd entry, *found = NULL;
    char strings[4096];
    getpwnam_r(user, &entry, strings, sizeof strings, &found);
    if (!found)
        return FAIL(err, TRANSOM_INVALID, "there is no user \"%s\"", user);
    *uid = found->pw_uid;
    return TRANSOM_OK;
}

static int judge(const char *dir, const place *p, const authority *who, uid_t peer, transom_error *err)
{
    if (!who) {
        if (trusted(dir, peer))
            return TRANSOM_OK;
        return FAIL(err, TRANSOM_DENIED,
                    "the broker in %s is run by uid %u, who is not you, root or the directory's owner",
                    dir, (unsigned)peer);
    }
    if (!*who->user) {
        if (trusted(dir, peer) || owns(peer, p->dir))
            return TRANSOM_OK;
        return FAIL(err, TRANSOM_DENIED,
                    "\"%s\" is served by uid %u, who is not you, root or the owner of %s: to accept that, use "
                    "content://%u@%s",
                    who->file, (unsigned)peer, dir, (unsigned)peer, who->file);
    }
    uid_t named;
    int code = user_id(who->user, &named, err);
    /* The connection that makes systemd start a provider shows systemd's credentials. */
    if (code != TRANSOM_OK || peer == named || (peer == 0 && owns(named, p->socket)))
        return code;
    return FAIL(err, TRANSOM_DENIED, "\"%s\" is served by uid %u, not by user \"%s\"", who->file, (unsigned)peer,
                who->user);
}

static int reach(const char *dir, const place *p, const authority *who, int socket, transom_error *err)
{
    errno = connect_to(p->socket, socket);
    if (errno == ENOENT || errno == ENOTDIR || errno == ENOTSOCK || errno == ECONNREFUSED)
        return FAIL(err, TRANSOM_NOT_FOUND, "nothing listens at %s", p->socket);
    if (errno == EAGAIN)
        return FAIL(err, TRANSOM_BUSY, "the backlog of %s is full", p->socket);
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (errno != 0 || getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return transom__fail_errno(err, who ? "reach the provider" : "reach the broker");
    return judge(dir, p, who, peer.uid, err);
}

int transom__dial(const search_path *path, int i, const authority *who, int *out, transom_error *err)
{
    place p;
    int code = locate(path, i, who, &p, err);
    if (code != TRANSOM_OK)
        return code;
    if ((*out = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) < 0)
        return transom__fail_errno(err, "make a socket");
    if ((code = reach(path->dirs[i], &p, who, *out, err)) != TRANSOM_OK)
        close(*out);
    return code;
}

bool transom__running(const search_path *path, int i, const authority *who)
{
    place p;
    char marker[PATH_MAX];
    if (locate(path, i, who, &p, NULL) != TRANSOM_OK ||
        snprintf(marker, sizeof marker, "%s.%s.live", p.dir, p.name) >= PATH_MAX)
        return false;
    int fd = open(marker, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return false;
    struct flock lock = {.l_type = F_RDLCK};
    bool held = fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
    close(fd);
    return held;
}

static bool watch_directory(int inotify, const char *dir)
{
    const uint32_t always = IN_ONLYDIR | IN_MASK_ADD;
    char parent[PATH_MAX];
    /* While a socket or a process keeps a removed directory in use, only its parent is told. */
    if (snprintf(parent, sizeof parent, "%s/..", dir) < PATH_MAX)
        inotify_add_watch(inotify, parent, always | IN_DELETE);
    const uint32_t events = IN_CREATE | IN_MOVED_TO | IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF;
    return inotify_add_watch(inotify, dir, always | events) >= 0;
}

/* Watches a directory, or else the nearest one above it that exists. */
static bool watch_nearest(int inotify, char *dir)
{
    char *cut = NULL;
    while (!watch_directory(inotify, *dir ? dir : "/")) {
        char *slash = strrchr(dir, '/');
        if (!slash || (errno != ENOENT && errno != ENOTDIR))
            return false;
        *(cut = slash) = 0;
    }
    if (!cut)
        return true;
    *cut = '/'; /* the next one down may have been made before its parent was watched */
    return access(dir, F_OK) != 0;
}

bool transom__watch(const search_path *path, int i, const authority *who, int inotify)
{
    place p;
    strcpy(p.dir, path->dirs[i]);
    if (!watch_nearest(inotify, p.dir))
        return false;
    return locate(path, i, who, &p, NULL) != TRANSOM_OK || watch_nearest(inotify, p.dir); /* it may be delegated */
}
