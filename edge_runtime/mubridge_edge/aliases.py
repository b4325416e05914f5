"""Released import paths, and where their code is now.

A moved module is the same object under both names, so patching or unpickling through the old one works too. The table
serves all the packages. Nothing in it is imported until a program asks for an old name.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MODULES = {
    "mubridge_edge.bdf": "mubridge_edge.setup.bdf",
    "mubridge_edge.boards": "mubridge_edge.board.specs",
    "mubridge_edge.controller": "mubridge_edge.control.controller",
    "mubridge_edge.cues": "mubridge_edge.setup.cues",
    "mubridge_edge.cyton": "mubridge_edge.board.driver",
    "mubridge_edge.decider": "mubridge_edge.control.decider",
    "mubridge_edge.doctor": "mubridge_edge.setup.doctor",
    "mubridge_edge.electrode_check": "mubridge_edge.setup.electrode_check",
    "mubridge_edge.guard": "mubridge_edge.control.guard",
    "mubridge_edge.hops": "mubridge_edge.board.hops",
    "mubridge_edge.log": "mubridge_edge.control.panel.log",
    "mubridge_edge.loop": "mubridge_edge.control.loop",
    "mubridge_edge.metadata": "mubridge_edge.control.metadata",
    "mubridge_edge.model": "mubridge_edge.control.model",
    "mubridge_edge.packets": "mubridge_edge.board.packets",
    "mubridge_edge.port": "mubridge_edge.board.port",
    "mubridge_edge.recentring": "mubridge_edge.control.recentring",
    "mubridge_edge.recorder": "mubridge_edge.setup.recorder",
    "mubridge_edge.service": "mubridge_edge.control.panel.service",
    "mubridge_edge.status": "mubridge_edge.control.panel.status_line",
    "mubridge_edge.terminal": "mubridge_edge.commands.terminal",
    "mubridge_export.electrodes": "mubridge_edge.board.electrodes",
    "mubridge_train.artefacts": "mubridge_train.recordings.artefacts",
    "mubridge_train.cohort": "mubridge_train.recordings.people",
    "mubridge_train.evaluation": "mubridge_train.scores.evaluation",
    "mubridge_train.fitting": "mubridge_train.pipeline.cued_fit",
    "mubridge_train.fusion": "mubridge_train.decoders.fusion",
    "mubridge_train.leanings": "mubridge_train.scores.reliance",
    "mubridge_train.mixups": "mubridge_train.recordings.cross_checks",
    "mubridge_train.page": "mubridge_train.report.page",
    "mubridge_train.pool": "mubridge_train.pools.pool",
    "mubridge_train.pool_file": "mubridge_train.pools.pool_file",
    "mubridge_train.readers": "mubridge_train.recordings.readers",
    "mubridge_train.readers.assemble": "mubridge_train.recordings.readers.assemble",
    "mubridge_train.readers.channel_list": "mubridge_train.recordings.readers.channel_list",
    "mubridge_train.readers.clock": "mubridge_train.recordings.readers.text.clock",
    "mubridge_train.readers.columns": "mubridge_train.recordings.readers.text.columns",
    "mubridge_train.readers.dialect": "mubridge_train.recordings.readers.text.dialect",
    "mubridge_train.readers.epochs": "mubridge_train.recordings.readers.epochs",
    "mubridge_train.readers.events": "mubridge_train.recordings.readers.events",
    "mubridge_train.readers.matlab": "mubridge_train.recordings.readers.binary.matlab",
    "mubridge_train.readers.mne_files": "mubridge_train.recordings.readers.binary.mne_files",
    "mubridge_train.readers.objects": "mubridge_train.recordings.readers.objects",
    "mubridge_train.readers.options": "mubridge_train.recordings.readers.options",
    "mubridge_train.readers.quality": "mubridge_train.recordings.readers.quality",
    "mubridge_train.readers.sd_card": "mubridge_train.recordings.readers.text.sd_card",
    "mubridge_train.readers.text_files": "mubridge_train.recordings.readers.text.text_files",
    "mubridge_train.readers.xdf": "mubridge_train.recordings.readers.binary.xdf",
    "mubridge_train.recording": "mubridge_train.recordings.recording",
    "mubridge_train.runs": "mubridge_train.recordings.runs",
    "mubridge_train.scoring": "mubridge_train.scores.metrics",
    "mubridge_train.selecting": "mubridge_train.pipeline.channel_choice",
    "mubridge_train.settings": "mubridge_train.pipeline.settings",
    "mubridge_train.simulate": "mubridge_train.recordings.simulate",
    "mubridge_train.summary": "mubridge_train.report.summary",
    "mubridge_train.tables": "mubridge_train.report.csv_file",
    "mubridge_train.thresholds": "mubridge_train.pipeline.thresholds",
    "mubridge_train.training": "mubridge_train.pipeline.trainer",
    "mubridge_train.uncued": "mubridge_train.pipeline.uncued_fit",
}
"""The present name of each module that has moved."""

NAMES = {
    "mubridge_edge.board.electrodes": {
        "positions": "mubridge_train.recordings.places",
        "distance_m": "mubridge_train.recordings.places",
        "is_eye_side": "mubridge_train.recordings.places",
        "is_muscle_side": "mubridge_train.recordings.places",
    },
    "mubridge_edge.board.specs": {
        "IDLE": "mubridge_edge.control.controller",
    },
    "mubridge_edge.control.model": {
        "check_model_target": "mubridge_export.model_files",
    },
    "mubridge_edge.emulator.faults": {
        "DONGLE_TIMEOUT": "mubridge_edge.emulator.radio",
        "FaultyBoard": "mubridge_edge.emulator.faulty_board",
    },
    "mubridge_edge.files": {
        "check_replaceable": "mubridge_export.files",
        "starts_with": "mubridge_export.files",
        "write_atomically": "mubridge_export.files",
    },
    "mubridge_edge.setup.doctor": {
        "TEST_TRAVEL": "mubridge_edge.setup.rig_check",
        "check_rig": "mubridge_edge.setup.rig_check",
    },
    "mubridge_train.decoders.guided": {"BIAS_SPREAD": "mubridge_train.decoders.logistic"},
    "mubridge_train.pipeline.thresholds": {"SMOOTHING_STEPS": "mubridge_edge.control.budgets"},
    "mubridge_train.report.scores": {"add_channel_counts": "mubridge_train.report.channel_counts"},
    "mubridge_train.pipeline.cued_fit": {
        "CONTRAST": "mubridge_train.pipeline.fit",
        "MAX_MUSCLE_UV": "mubridge_train.pipeline.guarding",
        "guard_for": "mubridge_train.pipeline.guarding",
    },
    "mubridge_train.recordings.runs": {
        "BLOCKS": "mubridge_train.recordings.splitting",
        "split_blocks": "mubridge_train.recordings.splitting",
        "splittable": "mubridge_train.recordings.splitting",
    },
    "mubridge_train.scores.metrics": {"stream_run": "mubridge_train.scores.streams"},
    "mubridge_train.recordings.readers": {
        "PathLike": "mubridge_train.recordings.readers.files",
        "clock": "mubridge_train.recordings.readers.text",
        "columns": "mubridge_train.recordings.readers.text",
        "dialect": "mubridge_train.recordings.readers.text",
        "matlab": "mubridge_train.recordings.readers.binary",
        "mne_files": "mubridge_train.recordings.readers.binary",
        "sd_card": "mubridge_train.recordings.readers.text",
        "text_files": "mubridge_train.recordings.readers.text",
        "xdf": "mubridge_train.recordings.readers.binary",
    },
}
"""For a module, by its present name: the names that have left it, and the module that has each now."""


def install() -> None:
    """Let `import` find the old paths."""
    # Before Python's own finder, which would load a second copy of each module in a moved package.
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _AliasLoader())  # type: ignore[arg-type]
        if name not in NAMES:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is not None:
            spec.loader = _ForwardingLoader(spec.loader)  # type: ignore[assignment]
        return spec


class _AliasLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MODULES[module.__name__])


class _ForwardingLoader:
    """Loads a module as usual, and lets it hand out the names that have left it."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        homes = NAMES[module.__name__]
        own_lookup = vars(module).get("__getattr__")

        def lookup(name: str) -> Any:
            if name in homes:
                return getattr(__import__(homes[name], fromlist=[name]), name)  # as `from home import name`
            if own_lookup:
                return own_lookup(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = lookup
