"""From what ``parsim job`` is asked for to a batch script, with the input checked first."""

import json
import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from parsim.cluster import library
from parsim.cluster.preflight import check_folder, check_run, check_study, is_study
from parsim.cluster.rounds import parse_margin
from parsim.config.sources import override_values
from parsim.config.values import start_name
from parsim.errors import InputError
from parsim.process.timing import DAY, as_seconds
from parsim.process.watchdog import stall_seconds

BENCHMARK = "benchmark_scaling.py"
_LONGEST_DAYS = 365


def shell_word(text: str) -> str:
    r"""The text as one word of bash, on one line, so that sbatch finds no directive in it.

    >>> print(shell_word("a b"), shell_word("a\nb"))
    'a b' $'a\x0ab'
    """
    if text.isprintable():
        return shlex.quote(text)
    plain = frozenset(range(32, 127)) - frozenset(b"\\'")
    escaped = (chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{''.join(escaped)}'"


def directive_word(text: str) -> str:
    r"""The text as one word of an #SBATCH line, where ``$`` means nothing.

    >>> print(directive_word('--job-name=a "b"'))
    --job-name="a \"b\""
    """
    if not text.isprintable():
        raise InputError(f"{text!r} has a character that an #SBATCH line cannot hold. Remove it.")
    if re.fullmatch(r"[\w%+,./:=@-]+", text):
        return text
    option, value = re.findall(r"(--[\w-]+=)?(.*)", text)[0]
    return option + '"' + re.sub(r'["\\]', r"\\\g<0>", value) + '"'


class Template:
    """A script of ``jobs/``, whose lines stay as they are unless a setting replaces them."""

    def __init__(self, name: str) -> None:
        text = (resources.files("parsim.cluster") / "jobs" / f"{name}.sh").read_text()
        self._lines = text.splitlines()

    def __str__(self) -> str:
        return "\n".join(self._lines) + "\n"

    def _place(self, start: str) -> int:
        """The first such line, since the user's own directives follow the template's."""
        return next(index for index, line in enumerate(self._lines) if re.match(start, line))

    def directive(self, option: str, value: object) -> None:
        place = self._place(f"#?#SBATCH --{option}=")
        self._lines[place] = f"#SBATCH {directive_word(f'--{option}={value}')}"

    def add_directive(self, words: Sequence[str]) -> None:
        """After all others, which it therefore overrides."""
        self._lines.insert(
            self._place("set -e$"), " ".join(["#SBATCH", *map(directive_word, words)])
        )

    def load_modules(self, modules: Sequence[str]) -> None:
        place = self._place("# module load")
        self._lines[place] = " ".join(["module load", *map(shell_word, modules)])

    def variable(self, name: str, value: str | list[str]) -> None:
        """A list becomes an array."""
        if isinstance(value, list):
            word = f"({' '.join(map(shell_word, value))})"
        else:
            word = shell_word(value)
        self._lines[self._place(f"{name}=")] = f"{name}={word}"


@dataclass(frozen=True)
class Request:
    """The options of ``parsim job``."""

    input_file: Path
    out: Path
    time: str
    ranks: int = 1
    threads: int = 1
    parts: int | None = None
    overrides: tuple[str, ...] = ()
    margin: str = "auto"
    stall_limit: str | None = None
    name: str | None = None
    account: str | None = None
    partition: str | None = None
    modules: tuple[str, ...] = ()
    launcher: str | None = None
    sbatch: tuple[str, ...] = ()
    nodes: int | None = None
    densities: tuple[float, ...] = ()
    error: float | None = None
    doublings: int | None = None

    def script(self) -> str:
        minutes = self._minutes()
        if self.nodes and self.nodes > self.ranks:
            raise InputError(
                f"--nodes {self.nodes} needs a rank on each node, and --ranks is {self.ranks}. "
                "--ranks counts those of all nodes together."
            )
        kind = self._checked_kind()
        script = Template(kind)
        folder_name = "".join(filter(str.isprintable, self.out.absolute().name))
        script.directive("job-name", self.name or folder_name or "parsim")
        script.directive("ntasks", self.ranks)
        script.directive("time", slurm_time(minutes))
        if self.nodes:
            script.add_directive([f"--nodes={self.nodes}"])
        self._fill_site(script)
        script.variable("input", str(self.input_file.absolute()))
        script.variable("out", str(self.out.absolute()))
        if kind == "hybrid":
            script.directive("cpus-per-task", self.threads)
        if self.densities:
            self._check_boundary()
            script.variable("subcommand", "boundary")
        elif kind == "sweep":
            report = check_study(self.input_file, self.out, self.overrides, self.parts or 1)
            script.variable("report", report)
            if report == "coexistence":
                script.variable("analysis", ["--plots", str(self.out.absolute() / "plots")])
        if kind == "sweep":
            script.directive("array", f"0-{(self.parts or 1) - 1}")
            script.variable("parts", str(self.parts or 1))
        if kind != "scaling":
            script.variable("margin", self.margin)
            if self.stall_limit is not None:
                stall_seconds(self.stall_limit, "--stall-limit")
                script.variable("stall_limit", self.stall_limit)
            words = [word for text in self.overrides for word in ("--set", _anchored(text))]
            script.variable("overrides", words + self._boundary_words())
        return str(script)

    def _boundary_words(self) -> list[str]:
        densities = (("--density", density) for density in self.densities)
        given = [*densities, ("--error", self.error), ("--doublings", self.doublings)]
        return [str(word) for pair in given if pair[1] is not None for word in pair]

    def _check_boundary(self) -> None:
        from parsim.studies.boundary.study import BoundaryStudy, describe

        study = BoundaryStudy(
            self.input_file, self.densities, self.overrides, None, self.error, self.doublings
        )
        # The dry run is where it checks its folder and its starts.
        list(describe(study, self.out, None))
        if (self.parts or 1) > max(len(study.points), 1):
            raise InputError(f"--parts {self.parts} is more than the densities to run. Use fewer.")

    def _minutes(self) -> int:
        """SLURM rounds a limit up to whole minutes."""
        seconds = as_seconds(self.time, "--time")
        if seconds > _LONGEST_DAYS * DAY:
            raise InputError(f"--time {self.time} is over {_LONGEST_DAYS} days. Ask for less.")
        minutes = math.ceil(seconds / 60)
        if (parse_margin(self.margin) or 0) >= 60 * minutes:
            raise InputError(
                f"--margin {self.margin} leaves nothing of --time {self.time}. Shorten the margin."
            )
        return minutes

    def _checked_kind(self) -> str:
        """The name of the template."""
        check_folder(self.out)
        if self.densities:
            self._refuse("the input of a boundary", "--threads")
            return "sweep"
        if words := self._boundary_words():
            raise InputError(f"{words[0]} is for a phase boundary. Add --density, or leave it out.")
        if self.input_file.name == BENCHMARK and self.input_file.is_file():
            self._refuse(
                "the benchmark", "--threads", "--parts", "--set", "--margin", "--stall-limit"
            )
            return "scaling"
        if is_study(self.input_file):
            self._refuse("a study", "--threads")
            return "sweep"
        self._refuse("a single run", "--parts")
        check_run(self.input_file, self.out, self.overrides, self.ranks, self.threads)
        return "hybrid" if self.threads > 1 else "mpi"

    def _refuse(self, what: str, *options: str) -> None:
        given = {
            "--threads": self.threads > 1,
            "--parts": self.parts is not None,
            "--set": bool(self.overrides),
            "--margin": self.margin != "auto",
            "--stall-limit": self.stall_limit is not None,
        }
        for option in filter(given.get, options):
            raise InputError(f"{self.input_file} is {what}, which takes no {option}. Leave it out.")

    def _fill_site(self, script: Template) -> None:
        for option, value in (("account", self.account), ("partition", self.partition)):
            if value:
                script.directive(option, value)
        for text in self.sbatch:
            words = _words("--sbatch", text)
            if not words[0].startswith("-"):
                raise InputError(f"--sbatch {text} is no option. Write it like --sbatch=--mem=4G.")
            script.add_directive(words)
        if self.modules:
            script.load_modules(
                [word for text in self.modules for word in _words("--module", text)]
            )
        script.variable("python", sys.executable)
        script.variable("launcher", self._launcher())

    def _launcher(self) -> list[str]:
        if self.launcher is not None:
            words = _words("--launcher", self.launcher)
            if any(re.fullmatch(r"(-n|--?np|--n|--ntasks)(=?\d+)?", word) for word in words):
                raise InputError("--launcher: leave out the number of ranks, and give --ranks.")
            return words
        version = library.library_version()
        if version is None and self.ranks > 1:
            raise InputError(
                "mpi4py finds no MPI library here, so the launcher is unknown. Load the cluster's "
                'MPI module, install the "mpi" extra, or give --launcher.'
            )
        return library.default_launcher(version, self.threads)


def slurm_time(minutes: int) -> str:
    """
    >>> slurm_time(10), slurm_time(36 * 60)
    ('00:10:00', '1-12:00:00')
    """
    days, (hours, minutes) = minutes // 1440, divmod(minutes % 1440, 60)
    return f"{f'{days}-' if days else ''}{hours:02}:{minutes:02}:00"


def _words(option: str, text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{option} {text}: {str(error).lower()}. Check its quotes.") from None
    if not words:
        raise InputError(f"{option} is empty. Give it a value, or leave it out.")
    return words


def _anchored(override: str) -> str:
    """A start is relative to this folder, and the script may be submitted from another."""
    ((key, value),) = override_values([override])
    if key != "system.start":
        return override
    start = start_name(value, Path())
    return f"{key}={start if start == start.strip() else json.dumps(start, ensure_ascii=False)}"
