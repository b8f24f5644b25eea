/* For LD_PRELOAD. As on NFS, a file that is unlinked while it is open gets a hidden name and stays.
   With LOCKS=0 there are no locks either. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_open(int dir, const char *path) {
    struct stat file, other;
    if (fstatat(dir, path, &file, AT_SYMLINK_NOFOLLOW) != 0) return 0;
    for (int fd = 0; fd < 1024; fd++)
        if (fstat(fd, &other) == 0 && other.st_dev == file.st_dev && other.st_ino == file.st_ino)
            return 1;
    return 0;
}

int unlinkat(int dir, const char *path, int flags) {
    if (flags != 0 || !is_open(dir, path)) return syscall(SYS_unlinkat, dir, path, flags);
    char hidden[4200];
    snprintf(hidden, sizeof hidden, "%s.nfs0001", path);
    return renameat(dir, path, dir, hidden);
}

int unlink(const char *path) { return unlinkat(AT_FDCWD, path, 0); }

#if !LOCKS
int flock(int fd, int operation) {
    errno = ENOLCK;
    return -1;
}
#endif
