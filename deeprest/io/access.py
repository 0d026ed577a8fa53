"""Who may read a result: those who could read the file that it replaces, or was made from."""

import errno
import os
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

_ACLS = "system.posix_acl_access", "system.posix_acl_default", "system.nfs4_acl"
_READ, _ENTER = 0o444, 0o111


def _acls_of(path: Path) -> dict[str, str]:
    found = {}
    if sys.platform == "linux":
        for name in _ACLS:
            with suppress(OSError):
                found[name] = os.getxattr(path, name).hex()
    return found


def _without_group(mode: int) -> int:
    """The group keeps only what everyone has."""
    return mode & ~stat.S_IRWXG | mode & (mode & stat.S_IRWXO) << 3


@dataclass(frozen=True)
class Access:
    """A file's or a folder's owner, group, mode and access control lists."""

    owner: int
    group: int
    mode: int
    # In hexadecimal, so that a stored job can hold them.
    acls: dict[str, str]
    readable_by_us: bool

    @classmethod
    def of(cls, path: Path) -> "Access":
        found = path.stat()
        readable = os.access(path, os.R_OK)
        return cls(found.st_uid, found.st_gid, found.st_mode, _acls_of(path), readable)

    @classmethod
    def if_private(cls, source: Path, result: Path) -> "Access | None":
        """That which keeps others from reading a source, and would not keep them from the result.

        It is the source's own, its first file's if it is a folder, or that of a folder above it.
        """
        source, around_result = source.resolve(), result.resolve().parents
        inside = (Path(top, name) for top, _, names in os.walk(source) for name in names)
        needs = dict.fromkeys((source, next(inside, source)), stat.S_IROTH)
        needs |= {above: stat.S_IXOTH for above in source.parents if above not in around_result}
        with suppress(OSError):
            for path, needed in needs.items():
                if not (found := cls.of(path)).mode & needed:
                    mode = found.mode | stat.S_IRUSR | stat.S_IWUSR
                    closed = mode if needed == stat.S_IROTH else mode & ~stat.S_IRWXO
                    return replace(found, mode=closed, readable_by_us=True)
        return None

    def _suited(self, is_folder: bool) -> "Access":
        if stat.S_ISDIR(self.mode) == is_folder:
            return self
        # With a list, the group's bits are the list's upper bound and not the group's own rights.
        mode = (_without_group(self.mode) if self.acls else self.mode) & 0o666
        return replace(self, mode=mode | (mode & _READ) >> 2 & _ENTER * is_folder, acls={})

    def _grant(self, descriptor: int) -> bool:
        with suppress(OSError):
            os.chown(descriptor, -1, self.group)
        mode, now = stat.S_IMODE(self.mode), os.fstat(descriptor)
        if sys.platform == "linux":
            for name in _ACLS:
                with suppress(OSError):
                    if name in self.acls:
                        os.setxattr(descriptor, name, bytes.fromhex(self.acls[name]))
                    else:
                        os.removexattr(descriptor, name)
        if not stat.S_ISDIR(now.st_mode):
            mode &= 0o777
        if now.st_gid != self.group:
            mode = _without_group(mode)
        # Some file systems, such as FAT, have no modes and no owners.
        with suppress(OSError):
            os.chmod(descriptor, mode)
        with suppress(OSError):
            os.chown(descriptor, self.owner, -1)
        now = os.fstat(descriptor)
        return (now.st_uid, now.st_gid) == (self.owner, self.group)

    def grant(self, path: str, folder: int | None) -> bool:
        """Give it to a new file or folder, and return whether the owner and group could be kept."""
        if sys.platform == "win32":
            return True
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW, dir_fd=folder)
        try:
            kept = self._suited(stat.S_ISDIR(os.fstat(descriptor).st_mode))._grant(descriptor)
        finally:
            os.close(descriptor)
        if not (kept or self.readable_by_us):
            raise PermissionError(errno.EACCES, "It is private to another user")
        return kept
