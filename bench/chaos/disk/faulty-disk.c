// Preloaded into the gateway. It notes how to undo each change under FAULTY_DISK_ROOT until the change is synced,
// and it can make writes fail or syncs hang. disk.js controls it, and undo.js reads the notes.
//
// FAULTY_DISK_NOTES is a folder with one undo log for each inode that has unsynced changes, named by its number:
//   a file's       records of three 64-bit numbers (size before, offset, length), each followed by the old bytes
//   a directory's  lines of "time, tab, new path, tab, old path"; only a rename has an old path
// A note is written before its change, so a kill between the two leaves a note that undoes nothing.
// A removal, and a rename over another file, count as synced at once. A real disk may do that too.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

_Static_assert(sizeof(off_t) == 8, "each function and its 64-bit twin are taken to be the same");

#define REAL(name)                                                  \
  ({                                                                \
    static __typeof__(&name) found;                                 \
    if (!found) found = (__typeof__(&name))dlsym(RTLD_NEXT, #name); \
    found;                                                          \
  })

enum { SLOTS = 251, AT_POSITION = -1 };

// The file `control` among the notes.
static const volatile struct control {
  char is_full;
  char are_syncs_hanging;
  char hanging_under[254];  // The start of a path, after the root and its slash.
} *control;

// A change and its note are made under their inode's lock, and so are a sync and the removal of its log.
static struct slot {
  pthread_mutex_t lock;
  ino_t inode;  // Whose log is open, or 0.
  int log;
} slots[SLOTS];

static const char *root, *notes;
static size_t root_length;
static dev_t device;

static void die(const char *what) {
  perror(what);
  abort();
}

static int open_untracked(const char *path, int flags) { return syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC, 0600); }

__attribute__((constructor)) static void start(void) {
  char path[PATH_MAX];
  struct stat status;
  root = getenv("FAULTY_DISK_ROOT");
  notes = getenv("FAULTY_DISK_NOTES");
  if (!root || !notes) return;
  if (stat(root, &status)) die(root);
  root_length = strlen(root);
  device = status.st_dev;
  for (int index = 0; index < SLOTS; index++) pthread_mutex_init(&slots[index].lock, NULL);
  snprintf(path, sizeof path, "%s/control", notes);
  int fd = open_untracked(path, O_RDONLY);
  control = mmap(NULL, sizeof *control, PROT_READ, MAP_SHARED, fd, 0);
  if (control == MAP_FAILED) die(path);
  close(fd);
}

// Undo logs

static struct slot *lock(ino_t inode) {
  struct slot *slot = &slots[inode % SLOTS];
  pthread_mutex_lock(&slot->lock);
  return slot;
}

static void unlock(struct slot *slot) {
  if (slot) pthread_mutex_unlock(&slot->lock);
}

static void close_log(struct slot *slot) {
  if (slot->inode) close(slot->log);
  slot->inode = 0;
}

static void append(struct slot *slot, ino_t inode, const void *note, size_t length) {
  if (slot->inode != inode) {
    char path[PATH_MAX];
    close_log(slot);
    snprintf(path, sizeof path, "%s/%ju", notes, (uintmax_t)inode);
    if ((slot->log = open_untracked(path, O_WRONLY | O_CREAT | O_APPEND)) < 0) die(path);
    slot->inode = inode;
  }
  if (REAL(write)(slot->log, note, length) != (ssize_t)length) die("writing an undo log");
}

static void forget(struct slot *slot, ino_t inode) {
  char path[PATH_MAX];
  if (slot->inode == inode) close_log(slot);
  snprintf(path, sizeof path, "%s/%ju", notes, (uintmax_t)inode);
  REAL(unlink)(path);
}

// Paths

static int is_under_root(const char *path) {
  return !strncmp(path, root, root_length) && (path[root_length] == '/' || !path[root_length]);
}

static void link_to(int fd, char link[static 32]) { snprintf(link, 32, "/proc/self/fd/%d", fd); }

static char *path_of(int fd, char path[static PATH_MAX]) {
  char link[32];
  link_to(fd, link);
  ssize_t length = readlink(link, path, PATH_MAX - 1);
  path[length < 0 ? 0 : length] = 0;
  return path;
}

// Gives the absolute path of a name that need not exist, and the inode of its directory, or 0 if that is not tracked.
static ino_t resolve(int at, const char *name, char path[static PATH_MAX]) {
  char folder[PATH_MAX];
  struct stat status;
  if (!control) return 0;
  const char *slash = strrchr(name, '/'), *last = slash ? slash + 1 : name;
  snprintf(folder, sizeof folder, "%.*s.", (int)(last - name), name);
  int fd = syscall(SYS_openat, at, folder, O_PATH | O_CLOEXEC);
  if (fd < 0) return 0;
  int is_tracked = !fstat(fd, &status) && is_under_root(path_of(fd, folder));
  close(fd);
  return is_tracked && snprintf(path, PATH_MAX, "%s/%s", folder, last) < PATH_MAX ? status.st_ino : 0;
}

// The contents of files

static void read_old_bytes(int fd, char *bytes, size_t length, off_t offset) {
  char link[32];
  if (pread(fd, bytes, length, offset) == (ssize_t)length) return;
  // Only for a file that is open for writing alone, as closing a second descriptor would drop SQLite's locks.
  link_to(fd, link);
  int reader = open_untracked(link, O_RDONLY);
  if (pread(reader, bytes, length, offset) != (ssize_t)length) die("reading what a write replaces");
  close(reader);
}

// Notes what `length` bytes at `offset` hold now. Returns the slot to unlock after the change, if the file is tracked.
static struct slot *before_write(int fd, off_t offset, size_t length) {
  char path[PATH_MAX];
  struct stat status;
  if (!control || fstat(fd, &status) || !S_ISREG(status.st_mode) || status.st_dev != device || !status.st_nlink) return NULL;
  struct slot *slot = lock(status.st_ino);
  if (slot->inode != status.st_ino && !is_under_root(path_of(fd, path))) {
    unlock(slot);
    return NULL;
  }
  fstat(fd, &status);
  if (offset == AT_POSITION) offset = fcntl(fd, F_GETFL) & O_APPEND ? status.st_size : lseek(fd, 0, SEEK_CUR);
  size_t to_end = offset < status.st_size ? status.st_size - offset : 0, replaced = length < to_end ? length : to_end;
  uint64_t header[] = {status.st_size, offset, replaced};
  char *note = malloc(sizeof header + replaced);
  if (!note) die("making an undo note");
  memcpy(note, header, sizeof header);
  if (replaced) read_old_bytes(fd, note + sizeof header, replaced, offset);
  append(slot, status.st_ino, note, sizeof header + replaced);
  free(note);
  return slot;
}

// While the disk is full even an overwrite fails, as it does on a file system that copies on write.
#define WRITE(fd, offset, length, call)                                       \
  struct slot *slot = before_write(fd, offset, length);                       \
  ssize_t written = slot && control->is_full ? (errno = ENOSPC, -1) : (call); \
  unlock(slot);                                                               \
  return written

static size_t total(const struct iovec *parts, int count) {
  size_t length = 0;
  while (count > 0) length += parts[--count].iov_len;
  return length;
}

ssize_t write(int fd, const void *bytes, size_t length) { WRITE(fd, AT_POSITION, length, REAL(write)(fd, bytes, length)); }

ssize_t writev(int fd, const struct iovec *parts, int count) {
  WRITE(fd, AT_POSITION, total(parts, count), REAL(writev)(fd, parts, count));
}

ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset) {
  WRITE(fd, offset, length, REAL(pwrite)(fd, bytes, length, offset));
}

ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset) {
  WRITE(fd, offset, total(parts, count), REAL(pwritev)(fd, parts, count, offset));
}

ssize_t sendfile(int fd, int from, off_t *from_offset, size_t length) {
  WRITE(fd, AT_POSITION, length, REAL(sendfile)(fd, from, from_offset, length));
}

ssize_t copy_file_range(int from, off64_t *from_offset, int fd, off64_t *offset, size_t length, unsigned flags) {
  WRITE(fd, offset ? *offset : AT_POSITION, length, REAL(copy_file_range)(from, from_offset, fd, offset, length, flags));
}

ssize_t splice(int from, off64_t *from_offset, int fd, off64_t *offset, size_t length, unsigned flags) {
  WRITE(fd, offset ? *offset : AT_POSITION, length, REAL(splice)(from, from_offset, fd, offset, length, flags));
}

int ftruncate(int fd, off_t size) {
  struct slot *slot = before_write(fd, size, SIZE_MAX);
  int result = REAL(ftruncate)(fd, size);
  unlock(slot);
  return result;
}

// The names in directories

// Notes a name that is about to be made. Returns the slot to unlock afterwards, if there was anything to note.
static struct slot *before_naming(int at, const char *name, const char *old_path) {
  char path[PATH_MAX], note[2 * PATH_MAX + 32];
  struct stat status;
  struct timespec now;
  ino_t folder = resolve(at, name, path);
  if (!folder) return NULL;
  struct slot *slot = lock(folder);
  if (!lstat(path, &status)) {
    unlock(slot);
    return NULL;
  }
  clock_gettime(CLOCK_MONOTONIC, &now);
  append(slot, folder, note, snprintf(note, sizeof note, "%jd%06ld\t%s\t%s\n", (intmax_t)now.tv_sec, now.tv_nsec / 1000, path, old_path));
  return slot;
}

// An inode's number is used again, so its log has to go with its last name.
static void before_removal(int at, const char *name) {
  struct stat status;
  if (!control || fstatat(at, name, &status, AT_SYMLINK_NOFOLLOW) || status.st_dev != device) return;
  if (!S_ISREG(status.st_mode) || status.st_nlink > 1) return;
  struct slot *slot = lock(status.st_ino);
  forget(slot, status.st_ino);
  unlock(slot);
}

#define NAME(at, name, old_path, call)                   \
  struct slot *slot = before_naming(at, name, old_path); \
  int result = (call);                                   \
  unlock(slot);                                          \
  return result

static int open_tracked(int at, const char *name, int flags, va_list rest) {
  char path[PATH_MAX];
  mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
  int truncates = flags & O_TRUNC && resolve(at, name, path);
  struct slot *slot = flags & O_CREAT ? before_naming(at, name, "") : NULL;
  int fd = REAL(openat)(at, name, truncates ? flags & ~O_TRUNC : flags, mode);
  unlock(slot);
  if (fd >= 0 && truncates && ftruncate(fd, 0)) die(path);
  return fd;
}

int openat(int at, const char *name, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int fd = open_tracked(at, name, flags, rest);
  va_end(rest);
  return fd;
}

int open(const char *name, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int fd = open_tracked(AT_FDCWD, name, flags, rest);
  va_end(rest);
  return fd;
}

int mkdirat(int at, const char *name, mode_t mode) { NAME(at, name, "", REAL(mkdirat)(at, name, mode)); }

int linkat(int from_at, const char *from, int at, const char *name, int flags) {
  NAME(at, name, "", REAL(linkat)(from_at, from, at, name, flags));
}

int renameat(int from_at, const char *from, int at, const char *name) {
  char old_path[PATH_MAX];
  before_removal(at, name);
  NAME(at, name, resolve(from_at, from, old_path) ? old_path : "", REAL(renameat)(from_at, from, at, name));
}

int unlinkat(int at, const char *name, int flags) {
  before_removal(at, name);
  return REAL(unlinkat)(at, name, flags);
}

int mkdir(const char *name, mode_t mode) { return mkdirat(AT_FDCWD, name, mode); }
int link(const char *from, const char *name) { return linkat(AT_FDCWD, from, AT_FDCWD, name, 0); }
int rename(const char *from, const char *name) { return renameat(AT_FDCWD, from, AT_FDCWD, name); }
int unlink(const char *name) { return unlinkat(AT_FDCWD, name, 0); }

// Syncs

static int hangs(const char *path) {
  const char *start = (const char *)control->hanging_under;
  return control->are_syncs_hanging && path[root_length] && !strncmp(path + root_length + 1, start, strlen(start));
}

static int sync_tracked(int fd, int (*sync)(int)) {
  char path[PATH_MAX];
  struct stat status;
  if (!control || fstat(fd, &status) || !is_under_root(path_of(fd, path))) return sync(fd);
  struct slot *slot = lock(status.st_ino);
  int result = sync(fd), error = errno, is_hanging = hangs(path);
  if (!result && !is_hanging) forget(slot, status.st_ino);
  unlock(slot);
  while (is_hanging) pause();
  errno = error;
  return result;
}

int fsync(int fd) { return sync_tracked(fd, REAL(fsync)); }
int fdatasync(int fd) { return sync_tracked(fd, REAL(fdatasync)); }

#define TWIN(twin, name) extern __typeof__(name) twin __attribute__((alias(#name)))
TWIN(open64, open);
TWIN(openat64, openat);
TWIN(pwrite64, pwrite);
TWIN(pwritev64, pwritev);
TWIN(sendfile64, sendfile);
TWIN(ftruncate64, ftruncate);
