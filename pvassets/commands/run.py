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
from pvassets.assets.graph import PIPELINES, STAGES, STEPS, Stage
from pvassets.assets.steps import Ref, Step
from pvassets.commands.progress import progress_bars
from pvassets.commands.summary import print_summary
from pvassets.errors import ProductError, SettingsError
from pvassets.project.project import PROJECT_FILE, Project
from pvassets.resources.compute import Compute
from pvassets.resources.instance import dagster_home

if TYPE_CHECKING:
    import dagster as dg


def run_project(
    project: Project,
    select: Sequence[str] = (),
    partitions: Sequence[str] = (),
    force: bool = False,
) -> int:
    """Materialise what is out of date. Gives the exit status: 1 if any partition failed."""
    pipelines = [pipeline for pipeline in PIPELINES if pipeline.is_on(project)]
    if not pipelines:
        raise SettingsError(
            f"{project.folder / PROJECT_FILE} switches no pipeline on. "
            f"Add a section: {', '.join(f'[{pipeline.name}]' for pipeline in PIPELINES)}."
        )
    assets = [asset for asset, step in STEPS.items() if step.pipeline in pipelines]
    selected = chosen_assets(select, assets)
    with ExitStack() as stack:
        compute = stack.enter_context(Compute())
        builder = Builder(project, compute, on_progress=stack.enter_context(progress_bars()))
        run = _Run(builder, stack)
        for pipeline in pipelines:
            stages = [stage for stage in STAGES if stage.pipeline is pipeline]
            run.pipeline(stages, selected, partitions, force)
    print_summary(builder, pipelines)
    return int(any(outcome.failure for outcome in builder.outcomes.values()))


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
    _locked: bool = field(default=False, init=False)

    def pipeline(
        self, stages: list[Stage], selected: list[str], partitions: Sequence[str], force: bool
    ) -> None:
        def is_asked(step: Step) -> bool:
            if selected:
                return any(product.name in selected for product in step.products)
            return step.partitions is not None or not partitions

        asked = [n for n, stage in enumerate(stages) if any(map(is_asked, stage.steps))]
        for number, stage in enumerate(stages[: max(asked, default=-1) + 1]):
            # All inputs are read before the first tile is touched, so bad input changes no result.
            if number not in asked and number > 0:
                continue
            steps = [s for s in stage.steps if is_asked(s) or (number == 0 and max(asked) > 0)]
            keys = self.builder.keys(stage.partitions)
            if stage.partitions and partitions:
                if unknown := sorted(set(partitions) - set(keys)):
                    raise SettingsError(
                        f"--partition {unknown[0]}: this project has no such partition. "
                        f"It has {', '.join(keys[:8])}{', ...' * (len(keys) > 8)}."
                    )
                batches = [[key] for key in dict.fromkeys(partitions)]
            else:
                batches = [keys]
            if force:
                refs = (Ref(s.name, k) for s in steps if is_asked(s) for b in batches for k in b)
                self.builder.forced.update(refs)
            for batch in batches:
                self._materialise(stage, steps, batch)
            if number == 0 and any(o.failure for o in self.builder.outcomes.values()):
                return

    def _materialise(self, stage: Stage, steps: list[Step], keys: list[str]) -> None:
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

        home = dagster_home(self.builder.store)
        try:
            return self.stack.enter_context(dg.DagsterInstance.from_config(str(home)))
        except (SQLAlchemyError, dg.DagsterError) as error:
            raise ProductError(
                f"Dagster's records in {home} cannot be opened ({error}). Mend its dagster.yaml, "
                "or delete that folder: only the history of runs is lost."
            ) from None
