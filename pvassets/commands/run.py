"""`pvassets run`: whatever is out of date goes through Dagster, so that the UI shows it."""

import difflib
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from filelock import Timeout

from pvassets.assets.builder import Builder
from pvassets.assets.graph import STAGES, STEPS, Stage, pipelines_of
from pvassets.assets.steps import Pipeline, Ref, Step
from pvassets.commands.progress import ProgressBars
from pvassets.commands.summary import print_summary
from pvassets.errors import ProductError, PvassetsError, SettingsError
from pvassets.project.project import Project
from pvassets.resources.compute import Compute
from pvassets.resources.instance import dagster_home
from pvassets.resources.store import WHOLE

if TYPE_CHECKING:
    import dagster as dg


def run_project(
    project: Project,
    select: Sequence[str] = (),
    partitions: Sequence[str] = (),
    force: bool = False,
) -> int:
    """Materialise what is out of date. Gives the exit status."""
    pipelines = pipelines_of(project)
    assets = [asset for asset, step in STEPS.items() if step.pipeline in pipelines]
    selected = chosen_assets(select, assets)
    with ExitStack() as stack:
        compute = stack.enter_context(Compute())
        bars = stack.enter_context(ProgressBars())
        builder = Builder(project, compute, on_progress=bars.partitions, on_items=bars.items)
        run = _Run(builder, stack, selected, list(dict.fromkeys(partitions)), force)
        # All inputs are read before the first partition is touched, so bad input changes no result.
        prepared, errors = [], []
        for pipeline in pipelines:
            try:
                prepared += [pipeline] if run.prepare(pipeline) else []
            except PvassetsError as error:
                errors.append(error)
        if not errors:
            run.require_partitions(prepared)
        elif all(pipeline.sections for pipeline in prepared):
            prepared = []  # nothing is left for the map to show
        for pipeline in prepared:
            run.finish(pipeline)
    if prepared or not errors:
        print_summary(builder, prepared)
    for message in dict.fromkeys(map(str, errors)):
        print(f"error: {message}", file=sys.stderr)
    return 2 if errors else int(any(outcome.failure for outcome in builder.outcomes.values()))


def chosen_assets(select: Sequence[str], assets: Sequence[str]) -> list[str]:
    """The names given to --select, which may be joined by commas."""
    names = [name.strip() for text in select for name in text.split(",")]
    for name in names:
        if name not in assets:
            nearest = difflib.get_close_matches(name, assets, n=1)
            advice = f"Did you mean `{nearest[0]}`?" if nearest else f"Use {', '.join(assets)}."
            raise SettingsError(f"--select {name}: this project has no such asset. {advice}")
    return names


@dataclass
class _Run:
    builder: Builder
    stack: ExitStack
    selected: list[str]
    partitions: list[str]
    force: bool
    _locked: bool = field(default=False, init=False)

    def _is_asked(self, step: Step) -> bool:
        if self.selected:
            return any(product.name in self.selected for product in step.products)
        return step.partitions is not None or not self.partitions

    def prepare(self, pipeline: Pipeline) -> bool:
        """Make the pipeline's first stage. False if none of it is asked for, or it failed."""
        first, *later = (stage for stage in STAGES if stage.pipeline is pipeline)
        if not first.prepares:
            return True
        needed = any(self._is_asked(step) for stage in later for step in stage.steps)
        steps = [step for step in first.steps if needed or self._is_asked(step)]
        self._materialise(first, steps, [WHOLE])
        outcomes = self.builder.outcomes.values()
        return bool(steps) and not any(o.failure and o.step.pipeline is pipeline for o in outcomes)

    def require_partitions(self, pipelines: Sequence[Pipeline]) -> None:
        families = {s.partitions for p in pipelines for s in p.steps if self._is_asked(s)} - {None}
        keys = sorted(key for family in families for key in self.builder.keys(family))
        if unknown := [key for key in self.partitions if key not in keys]:
            known = f"It has {', '.join(keys[:8])}{', ...' * (len(keys) > 8)}."
            raise SettingsError(
                f"--partition {unknown[0]}: this project has no such partition. "
                + (known if keys else "What is selected has none.")
            )

    def finish(self, pipeline: Pipeline) -> None:
        for stage in (s for s in STAGES if s.pipeline is pipeline and not s.prepares):
            if not (steps := list(filter(self._is_asked, stage.steps))):
                continue
            keys = self.builder.keys(stage.partitions)
            if stage.partitions and self.partitions:
                for key in (key for key in self.partitions if key in keys):
                    self._materialise(stage, steps, [key])
            else:
                self._materialise(stage, steps, keys)

    def _materialise(self, stage: Stage, steps: list[Step], keys: list[str]) -> None:
        if self.force:
            asked = filter(self._is_asked, steps)
            self.builder.forced.update(Ref(step.name, key) for step in asked for key in keys)
        stale = [step for step in steps if any(self.builder.is_stale(step, key) for key in keys)]
        if not stale:
            return
        self._take_lock()
        # Dagster takes seconds to import, which a run with nothing to do is spared.
        from pvassets.assets.launch import materialise

        materialise(self._instance, self.builder, stage, stale, keys)

    def _take_lock(self) -> None:
        if self._locked:
            return
        store = self.builder.store
        lock = store.lock()
        with store.writable():
            try:
                lock.acquire(timeout=0)
            except Timeout:
                print(f"Waiting for another run in {store.root} to end.", file=sys.stderr)
                lock.acquire()
        self.stack.callback(lock.release)
        self._locked = True
        store.remove_partial_files()
        self.builder.forget()

    @cached_property
    def _instance(self) -> "dg.DagsterInstance":
        import dagster as dg
        from sqlalchemy.exc import SQLAlchemyError

        from pvassets.resources.history import databases_held_open

        home = dagster_home(self.builder.store)
        self.stack.enter_context(databases_held_open(home))
        try:
            return self.stack.enter_context(dg.DagsterInstance.from_config(str(home)))
        except (SQLAlchemyError, dg.DagsterError) as error:
            raise ProductError(
                f"Dagster's records in {home} cannot be opened ({error}). Mend its dagster.yaml, "
                "or delete that folder: only the history of runs is lost."
            ) from None
