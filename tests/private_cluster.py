"""Hosts in namespaces of this machine, with SLURM and a network file system between them.

Each host has its own name, network, process ids, /tmp and /dev/shm. They meet on a bridge in one
more namespace, which has no route out. A host ends, with all its processes and mounts, when a pipe
from this process closes.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from launch import ENVIRONMENT

from parsim.kernels.jit import cache_folder

ROOT = Path(__file__).parents[1]
PATIENCE = 300
NODES = ("n1", "n2", "n3", "n4")
SUBNET = "10.77.0"
ADDRESSES = {name: f"{SUBNET}.{number}" for number, name in enumerate(("head", *NODES), 1)}
# On every host: the network file system, the host's own disk, and the test's folder.
NET, LOCAL, CONTROL = Path("/run/net"), Path("/run/local"), Path("/run/cluster")
SEARCH = os.pathsep.join([str(Path(sys.executable).parent), "/usr/sbin:/usr/bin:/sbin:/bin"])
PROGRAMS = ("unshare", "nsenter", "ip", "nft", "munged", "slurmctld", "slurmd", "sbatch")
NAMESPACES = ("--net", "--uts", "--mount", "--ipc", "--pid")
NEW_HOST = ("unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc")
# The umount command needs the /proc that has gone with the host.
FORCE_UNMOUNT = f"import ctypes; ctypes.CDLL(None).umount2(b'{NET}', 1)"

SLURM = f"""\
{(ROOT / "scripts/slurm_for_tests.conf").read_text()}
ClusterName=hosts
SlurmctldHost=head
SlurmUser=root
StateSaveLocation={LOCAL}/slurm
SlurmdSpoolDir=/run/slurmd
SlurmctldLogFile={CONTROL}/slurmctld.log
SlurmdLogFile={CONTROL}/slurmd-%n.log
Epilog={CONTROL}/epilog.sh
NodeName={",".join(NODES)} CPUs=4 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


class MooseFS:
    """Each host has a cache of its own. With one chunk server, a file can have only one copy."""

    programs = ("mfsmaster", "mfschunkserver", "mfsmount")
    ports = "9419-9422"
    serve = f"""
        mkdir -p {LOCAL}/moose/master {LOCAL}/moose/chunks {LOCAL}/moose/disk
        cd {LOCAL}/moose
        printf 'MFSM NEW' >master/metadata.mfs
        echo '{SUBNET}.0/24 / rw,maproot=0:0' >exports
        echo $PWD/disk >disks
        printf '%s\\n' WORKING_USER=root WORKING_GROUP=root NICE_LEVEL=$(nice) | tee a.cfg >b.cfg
        printf '%s\\n' DATA_PATH=$PWD/master EXPORTS_FILENAME=$PWD/exports >>a.cfg
        printf '%s\\n' DATA_PATH=$PWD/chunks HDD_CONF_FILENAME=$PWD/disks MASTER_HOST=head >>b.cfg
        mfsmaster -c a.cfg start
        mfschunkserver -c b.cfg start
    """
    mount = f"mfsmount {NET} -H head -o mfsnice=$(nice); mfssetgoal 1 {NET}"


class GlusterFS:
    """Slower to start, but it answers readers with stale handles, as NFS does."""

    programs = ("glusterd", "gluster", "mount.glusterfs")
    ports = "{ 24007, 49152-60999 }"
    serve = f"""
        mkdir -p {LOCAL}/gluster /var/log/glusterfs {CONTROL}/brick
        mount --bind {LOCAL}/gluster /var/lib/glusterd
        glusterd
        until gluster --mode=script volume list; do sleep 0.3; done
        gluster --mode=script volume create net head:{CONTROL}/brick force
        gluster --mode=script volume start net
    """
    mount = f"mkdir -p /var/log/glusterfs; mount -t glusterfs head:/net {NET}"


@cache
def obstacle(file_system=MooseFS):
    """Why there can be no hosts here, if there cannot."""
    for name in (*PROGRAMS, *file_system.programs):
        if not shutil.which(name, path=SEARCH):
            return f"{name} is absent; scripts/check_hosts.sh install brings it"
    if os.geteuid() or not os.access("/dev/fuse", os.W_OK):
        return "making hosts needs root and /dev/fuse"
    trial = subprocess.run(
        [*NEW_HOST, "ip", "link", "add", "type", "veth"], capture_output=True, env={"PATH": SEARCH}
    )
    return f"namespaces cannot be made: {trial.stderr.decode()}" if trial.returncode else None


def wait_until(condition, explain):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)
    return found


class Cluster:
    """``head`` has SLURM's controller and the file server, and each of ``NODES`` a slurmd."""

    def __init__(self, folder, file_system=MooseFS):
        self.folder, self._file_system = folder, file_system
        self._processes, self._pids = {}, {}
        self.environment = ENVIRONMENT | {
            "PATH": SEARCH,
            "PYTHONPATH": str(ROOT),
            "LANG": "C.UTF-8",
            "HOME": str(NET),
            "SLURM_CONF": str(CONTROL / "slurm.conf"),
            "PARSIM_CACHE_DIR": str(cache_folder().parents[1]),
        }

    def start(self, node_timeout):
        """SLURM gives up a node that has been silent for ``node_timeout`` seconds."""
        names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        (self.folder / "slurm.conf").write_text(f"{SLURM}SlurmdTimeout={node_timeout}\n")
        shutil.copy(ROOT / "tests/hosts/epilog.sh", self.folder)
        # A new /sys has no control groups, and only this plugin does without them.
        (self.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        (self.folder / "munge.key").chmod(0o600)
        self._make("switch")
        self.shell("switch", "ip link add bridge type bridge; ip link set bridge up")
        for name in ADDRESSES:
            self._boot(name)
        idle = ("sinfo", "--noheader", "--format=%D %T")
        wait_until(lambda: self.on("head", *idle) == f"{len(NODES)} idle", self.logs)
        wait_until(lambda: self.on("head", "stat", "-fc%a", NET) != "0", self.logs)

    def stop(self):
        for name in reversed(list(self._processes)):
            self.kill(name)

    def _make(self, name):
        kept = [ROOT, sys.prefix, sys.base_prefix, self.environment["PARSIM_CACHE_DIR"]]
        self._processes[name] = process = subprocess.Popen(
            [*NEW_HOST, ROOT / "tests/hosts/host.sh", name, self.folder, *kept],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"PATH": SEARCH},
            start_new_session=True,
        )
        assert process.stdout.readline() == b"ready\n", f"{name} did not come up"
        self._pids[name] = (
            Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().strip()
        )

    def _boot(self, name):
        self._make(name)
        # Only this process's view has the ids of both hosts.
        in_switch = ["nsenter", "--target", self._pids["switch"], "--net"]
        link = [
            "ip",
            "link",
            "add",
            name,
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            self._pids[name],
        ]
        subprocess.run([*in_switch, *link], check=True, env={"PATH": SEARCH}, timeout=PATIENCE)
        self.shell("switch", f"ip link set {name} master bridge up")
        is_head = name == "head"
        self.shell(
            name,
            f"""
            exec >>{CONTROL}/boot.log 2>&1
            ip address add {ADDRESSES[name]}/24 dev eth0
            ip link set eth0 up
            munged --force --key-file={CONTROL}/munge.key --seed-file=/run/munge/seed \\
                --log-file=/run/munge/log
            ({self._file_system.serve if is_head else ":"})
            {self._file_system.mount}
            {"slurmctld -c" if is_head else "slurmd"}
            """,
        )

    def command(self, host, *words, folder="/"):
        enter = ["nsenter", "--target", self._pids[host], *NAMESPACES]
        return list(map(str, [*enter, "env", "--chdir", folder, *words]))

    def on(self, host, *words, folder="/", text="", status=0):
        """What a command prints on a host."""
        done = subprocess.run(
            self.command(host, *words, folder=folder),
            input=text,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        said = f"{host}: {shlex.join(map(str, words))}\n{done.stdout}{done.stderr}"
        assert status in (None, done.returncode), f"{said}\n{self.logs()}"
        return done.stdout.strip()

    def shell(self, host, script, **options):
        return self.on(host, "sh", "-ec", script, **options)

    def logs(self):
        ends = ((path, path.read_text().splitlines()[-8:]) for path in self.folder.glob("*.log"))
        return "".join(f"--- {path.name}\n" + "\n".join(lines) + "\n" for path, lines in ends)

    def kill(self, host):
        """End the host's processes. Their connections close, so peers notice at once."""
        self._pids.pop(host, None)
        process = self._processes.pop(host)
        try:
            process.communicate(timeout=2)
        except subprocess.TimeoutExpired:
            # A FUSE client that is killed in mid-request can wait for itself for ever.
            inside = ["nsenter", "--target", str(process.pid), "--mount", sys.executable]
            subprocess.run([*inside, "-Ic", FORCE_UNMOUNT], env={"PATH": SEARCH}, timeout=PATIENCE)
            process.wait(PATIENCE)

    def power_off(self, host):
        """Peers hear nothing."""
        self.shell("switch", f"ip link set {host} down")
        self.kill(host)

    def cut(self, host, keeps_files):
        """Drop the host's packets, or all but those of the file system."""
        ports = self._file_system.ports
        server = ADDRESSES["head"]
        rules = [
            "ether type arp accept",
            f"ip daddr {server} tcp dport {ports} accept",
            f"ip saddr {server} tcp sport {ports} accept",
        ] * keeps_files + [f"iifname {host} drop", f"oifname {host} drop"]
        chain = "; ".join(["type filter hook forward priority 0", *rules])
        self.on("switch", "nft", f"table bridge cut {{ chain forward {{ {chain}; }}; }}")

    def heal(self):
        self.on("switch", "nft", "delete table bridge cut")
