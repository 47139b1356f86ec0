"""Runs a shell script on Debian's own kernel in QEMU, over this machine's files, with no network."""

import lzma
import re
import shlex
import shutil
import subprocess

from tests.bootstrap.support import run

TOOLS = ("qemu-system-x86_64", "cpio", "depmod", "modprobe")
BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
# The host's root is read-only under a layer of memory. Only /mnt reaches the host, as `folder`/shared.
INIT = """#!/busybox sh
set -e
for module in /modules/*; do /busybox insmod "$module"; done
/busybox mkdir -p /host /memory /new
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro host /host
/busybox mount -t tmpfs tmpfs /memory
/busybox mkdir /memory/upper /memory/work
/busybox mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work overlay /new
/busybox mount -t proc proc /new/proc
/busybox mount -t sysfs sysfs /new/sys
/busybox mount -t devtmpfs devtmpfs /new/dev
/busybox mkdir -p /new/dev/pts /new/dev/shm /new/lib/modules
/busybox mount -t devpts devpts /new/dev/pts
/busybox mount -t tmpfs tmpfs /new/dev/shm
/busybox mount -t tmpfs tmpfs /new/run
/busybox mount -t tmpfs tmpfs /new/lib/modules
/busybox ln -s {modules} /new/lib/modules/
/busybox ln -s /proc/self/fd /new/dev/fd
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 shared /new/mnt
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
exec /busybox switch_root /new /bin/sh -c '
    cd /mnt; sh -e script; echo $? >status
    sync; echo o >/proc/sysrq-trigger; sleep 60'
"""


def run_on_debian_kernel(folder, script, timeout=1500):
    """`script` starts in `folder`/shared, which must exist, and must end well."""
    unpacked = _download(folder)
    kernel = next(unpacked.glob("boot/vmlinuz-*"))
    initramfs = _build_initramfs(folder, unpacked, kernel.name.removeprefix("vmlinuz-"))
    shared = folder / "shared"
    (shared / "script").write_text(script)
    console = run(
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-smp", "2", "-m", "3G"),
        *("-nic", "none", "-nographic", "-no-reboot", "-kernel", kernel, "-initrd", initramfs),
        *("-append", "console=ttyS0 quiet panic=-1 mitigations=off"),
        *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
        *("-virtfs", f"local,path={shared},mount_tag=shared,security_model=none"),
        timeout=timeout,
    ).stdout
    shutil.rmtree(unpacked)
    status = shared / "status"
    assert status.exists() and status.read_text() == "0\n", console[-6000:]


def _download(folder):
    """The kernel and a static busybox, unpacked and not installed."""
    run("apt-get", "update", status=None)
    image = re.search(r"Depends: (linux-image-\S+)", run("apt-cache", "depends", "linux-image-amd64").stdout)[
        1
    ]
    run("apt-get", "download", image, "busybox-static", cwd=folder)
    unpacked = folder / "unpacked"
    (unpacked / "usr/lib").mkdir(parents=True)
    for package in folder.glob("*.deb"):
        run("dpkg-deb", "--extract", package, unpacked)
        package.unlink()
    if not (unpacked / "lib").exists():  # from Debian 13, modules are under /usr
        (unpacked / "lib").symlink_to("usr/lib")
    return unpacked


def _build_initramfs(folder, unpacked, version):
    tree = folder / "initramfs"
    (tree / "modules").mkdir(parents=True)
    run("depmod", "--basedir", unpacked, version)
    listing = run("modprobe", "-d", unpacked, "-S", version, "--show-depends", "--all", *BOOT_MODULES).stdout
    for number, path in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", listing, re.MULTILINE))):
        with (lzma.open if path.endswith(".xz") else open)(path, "rb") as module:
            (tree / f"modules/{number:02}.ko").write_bytes(module.read())
    shutil.copy(next(unpacked.glob("**/bin/busybox")), tree)
    (tree / "init").write_text(INIT.format(modules=shlex.quote(str(unpacked / "lib/modules" / version))))
    (tree / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    archive = folder / "initramfs.cpio"
    subprocess.run(
        ["cpio", "--quiet", "-o", "-H", "newc", "-O", archive], input=names.encode(), cwd=tree, check=True
    )
    return archive
