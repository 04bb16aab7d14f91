"""`pvassets run`: whatever is out of date goes through Dagster, so that the UI shows it."""

import difflib
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from pvassets.assets.builder import Builder
from pvassets.assets.graph import STAGES, STEPS, Stage, pipelines_of
from pvassets.assets.steps import Pipeline, Ref, Step
from pvassets.assets.turns import switched_off, writing
from pvassets.commands.progress import ProgressBars
from pvassets.commands.summary import print_summary
from pvassets.commands.terminal import say
from pvassets.errors import DiskFullError, PvassetsError, SettingsError
from pvassets.project.project import Project
from pvassets.resources.abandoned import fail_holders, mend_history
from pvassets.resources.compute import Compute
from pvassets.resources.instance import open_instance
from pvassets.resources.locks import at_rest, locked
from pvassets.resources.space import disk_full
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
    with ExitStack() as turn:
        try:
            # The workers stop before the lock is let go.
            with ExitStack() as history, Compute() as compute, ProgressBars() as bars:
                builder = Builder(
                    project, compute, on_progress=bars.partitions, on_items=bars.items
                )
                run = _Run(builder, turn, history, selected, list(dict.fromkeys(partitions)), force)
                prepared, errors = run.all_of(pipelines)
        except Exception as error:
            if full := disk_full(error, project.products):
                raise full from None
            raise
        if prepared or not errors:
            print_summary(builder, prepared)
    for message in dict.fromkeys(map(str, errors)):
        say(f"error: {message}", file=sys.stderr)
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
    turn: ExitStack
    history: ExitStack
    selected: list[str]
    partitions: list[str]
    force: bool
    _locked: bool = field(default=False, init=False)
    _writing: bool = field(default=False, init=False)

    def all_of(self, pipelines: Sequence[Pipeline]) -> tuple[list[Pipeline], list[PvassetsError]]:
        """Gives the pipelines that ran, and what stopped the others."""
        store = self.builder.store
        self._locked = self.turn.enter_context(at_rest(store))
        if self._locked and store.unfinished.exists():
            self._begin_writing()
            _ = self._instance
        # All inputs are read before the first partition is touched, so bad input changes no result.
        prepared, errors = [], []
        for pipeline in pipelines:
            try:
                prepared += [pipeline] if self.prepare(pipeline) else []
            except DiskFullError:
                raise
            except PvassetsError as error:
                errors.append(error)
        if not errors:
            self.require_partitions(prepared)
        elif all(pipeline.sections for pipeline in prepared):
            return [], errors  # nothing is left for the map to show
        self._set_aside_what_is_off()
        for pipeline in prepared:
            self.finish(pipeline)
        return prepared, errors

    def _set_aside_what_is_off(self) -> None:
        if not switched_off(self.builder):
            return
        self._begin_writing()
        self.builder.set_aside(off := switched_off(self.builder))
        for heading in dict.fromkeys(STEPS[ref.asset].pipeline.heading for ref in off):
            say(
                f"note: The settings no longer have {heading}. Those results are now in "
                f"{self.builder.store.aside.root}, and come back with the section."
            )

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

        def stale() -> list[Step]:
            return [s for s in steps if any(self.builder.is_stale(s, key) for key in keys)]

        if not self._writing and stale():
            self._begin_writing()
        if found := stale():
            # Dagster takes seconds to import, which a run with nothing to do is spared.
            from pvassets.assets.launch import materialise

            materialise(self._instance, self.builder, stage, found, keys)

    def _begin_writing(self) -> None:
        if not self._locked:
            self.turn.enter_context(locked(self.builder.store))
        if not self._writing:
            self.turn.enter_context(writing(self.builder))
        self._locked = self._writing = True

    @cached_property
    def _instance(self) -> "dg.DagsterInstance":
        store = self.builder.store
        for note in mend_history(store.dagster_home):
            say(f"note: {note}")
        instance = self.history.enter_context(open_instance(store))
        fail_holders(instance, store)
        return instance
