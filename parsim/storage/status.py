"""How far a run has come, and whether its files are sound."""

import os
from pathlib import Path
from typing import Any

from parsim.config import load_config
from parsim.errors import StorageError
from parsim.files.lock import is_running, patiently
from parsim.parallel.team import Team
from parsim.storage.checkpoint import list_checkpoints, verify_checkpoint
from parsim.storage.folder import RunFolder
from parsim.storage.names import CHECKPOINTS
from parsim.storage.run import open_run


def run_status(folder: Path, verify: bool = True) -> dict[str, Any]:
    """``step`` is where a resume would begin. A run that was killed is "interrupted"."""
    running = is_running(folder)
    return stored_status(folder, verify) | ({"state": "running"} if running else {})


def stored_status(folder: Path, verify: bool) -> dict[str, Any]:
    """As if no job held the folder, which it may take seconds to find out."""
    metadata = patiently(folder, RunFolder(Team(None), folder).metadata)
    state = {"running": "interrupted"}.get(metadata["state"], metadata["state"])
    checkpoints: list[dict[str, Any]] = []
    for path in list_checkpoints(folder):
        problem = verify_checkpoint(path) if verify else None
        # A running job may have pruned it meanwhile.
        if os.path.lexists(path):
            verifies = problem is None if verify else None
            step = CHECKPOINTS.number(path)
            checkpoints.append(
                {"path": str(path), "step": step, "verifies": verifies, "problem": problem}
            )
    try:
        steps, frames_problem = open_run(folder).steps.tolist(), None
    except StorageError as error:
        steps, frames_problem = [], str(error)
    return {
        "state": state,
        "error": metadata.get("error"),
        "step": max((saved["step"] for saved in checkpoints if not saved["problem"]), default=None),
        "total_steps": load_config(metadata["input"]).dynamics.total_steps,
        "particles": metadata["particles"],
        "start_account": metadata.get("start_account"),
        "frames": len(steps),
        "last_frame_step": steps[-1] if steps else None,
        "frames_problem": frames_problem,
        "checkpoints": checkpoints,
        "effort": metadata.get("effort") or None,
    }
