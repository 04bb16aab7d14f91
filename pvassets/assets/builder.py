"""Which partitions are out of date, and making them in the right order.

Dagster cannot map a dynamic partition to its neighbours, nor see a changed file. So each
partition's fingerprint is worked out here, from the code version, the settings and files that
it uses, and the content of the partitions that it reads.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

from pvassets.assets.graph import STAGES, STEPS
from pvassets.assets.making import Failure, NoRoom, make_partition
from pvassets.assets.steps import Partitions, Ref, Step, Task
from pvassets.errors import DiskFullError, InputError, PvassetsError
from pvassets.project.project import Project
from pvassets.resources.compute import Compute
from pvassets.resources.encodings import FORMAT_VERSION
from pvassets.resources.files import InputDigests, fingerprint
from pvassets.resources.remembering import RememberingStore
from pvassets.resources.store import WHOLE, ProductStore

_PREPARING = {step.name for stage in STAGES if stage.prepares for step in stage.steps}


class Outcome(NamedTuple):
    """What became of one partition of a step."""

    step: Step
    key: str
    seconds: float | None = None
    """None if it was up to date, or failed."""
    failure: Failure | None = None


@dataclass
class Builder:
    """One run's view of a project. It looks at each partition once."""

    project: Project
    compute: Compute
    forced: set[Ref] = field(default_factory=set)
    """Partitions to make although they are up to date."""
    on_progress: Callable[[Step, int, int], None] = lambda step, done, total: None
    on_items: Callable[[Step, int, int], None] = lambda step, done, total: None
    """Progress in partitions, and in the items of one partition."""
    outcomes: dict[Ref, Outcome] = field(default_factory=dict, init=False)
    _stale: dict[Ref, bool] = field(default_factory=dict, init=False)

    @cached_property
    def store(self) -> ProductStore:
        return ProductStore(self.project.products)

    @cached_property
    def _known(self) -> RememberingStore:
        return RememberingStore(self.project.products)

    @cached_property
    def digests(self) -> InputDigests:
        return InputDigests(self.store.cache / "input-digests.json")

    def keys(self, partitions: Partitions | None) -> list[str]:
        """The keys of a family, as its index last listed them."""
        return [WHOLE] if partitions is None else self._known.facts(partitions.index)["keys"]

    def is_stale(self, step: Step, key: str = WHOLE) -> bool:
        """Whether making it might change anything. It writes nothing."""
        ref = Ref(step.name, key)
        if ref in self.outcomes:
            return False
        if ref in self.forced:
            return True
        if ref not in self._stale:
            task = self._plan(step, key)
            self._stale[ref] = (
                any(
                    self.is_stale(STEPS[need.asset], need.key) or self._failure(need)
                    for stage in self._stages(step)
                    for need in stage(task)
                )
                or not _holds(self._known, step, key, self._fingerprint(step, task))
                or bool(self._orphans(step))
            )
        return self._stale[ref]

    def build(self, step: Step, keys: Iterable[str]) -> Iterator[Outcome]:
        """Bring partitions up to date, after all that they need, neighbours included.

        Bad input to a step with no partitions raises, since nothing after it can be made.
        """
        self._stale.clear()
        tasks = [self._plan(step, key) for key in keys if Ref(step.name, key) not in self.outcomes]
        for stage in self._stages(step) if tasks else ():
            needs = [stage(task) for task in tasks]
            yield from self._build_all(need for some in needs for need in some)
            ready = []
            for task, some in zip(tasks, needs, strict=True):
                failed = {need: found for need in some if (found := self._failure(need))}
                if failed and (step.partitions or any(need.key == WHOLE for need in failed)):
                    need, cause = next(iter(failed.items()))
                    reason = cause.reason if need.key == task.key else f"{need.key}: {cause.reason}"
                    yield self._settle(Outcome(step, task.key, failure=Failure(reason)))
                else:
                    task.failures = {need.key: cause.reason for need, cause in failed.items()}
                    ready.append(task)
            tasks = ready

        work = []
        for task in tasks:
            made_from = self._fingerprint(step, task)
            forced = Ref(step.name, task.key) in self.forced
            if isinstance(made_from, Failure):
                yield self._settle(Outcome(step, task.key, failure=made_from))
            elif not forced and _holds(self._known, step, task.key, made_from):
                yield self._settle(Outcome(step, task.key))
            elif not forced and _holds(self.store.aside, step, task.key, made_from):
                yield self._settle(self._restored(step, task.key))
            else:
                task.planning = None
                work.append((task, made_from))
        yield from self._make(step, work)
        if tasks and not self._failure(Ref(step.name)):
            self._clear(self._orphans(step))

    def set_aside(self, refs: Iterable[Ref]) -> None:
        """Take products out of every table, report and map. They come back if they fit again."""
        with self.store.writable():
            for ref in refs:
                self.store.move_to(self.store.aside, *ref)
                self._known.forget(*ref)
        self._stale.clear()

    def _restored(self, step: Step, key: str) -> Outcome:
        start = time.perf_counter()
        with self.store.writable():
            for product in step.products:
                self.store.aside.move_to(self.store, product.name, key)
        return Outcome(step, key, time.perf_counter() - start)

    def _clear(self, orphans: Iterable[Ref]) -> None:
        for orphan in orphans:
            # A tile can be made again at will. A flight's images may have been archived.
            if (family := STEPS[orphan.asset].partitions) and family.separate:
                self.set_aside([orphan])
            else:
                self.store.remove(*orphan)
                self._known.forget(*orphan)

    def assume_current(self, step: Step) -> None:
        """Take a step with no partitions as up to date, to ask about the rest alone."""
        self._settle(Outcome(step, WHOLE))

    def forget(self) -> None:
        """Look at the store anew, after another run may have changed it."""
        self._stale.clear()
        self._known.records.clear()
        self._known.stamps.clear()

    def _build_all(self, refs: Iterable[Ref]) -> Iterator[Outcome]:
        by_step: dict[str, set[str]] = {}
        for ref in refs:
            by_step.setdefault(STEPS[ref.asset].name, set()).add(ref.key)
        for name, step in STEPS.items():
            if name in by_step:
                yield from self.build(step, sorted(by_step[name]))

    def _make(self, step: Step, work: Sequence[tuple[Task, str]]) -> Iterator[Outcome]:
        if not work:
            return
        with self.store.writable():
            self.digests.save()
        self.on_progress(step, 0, len(work))
        results: Iterable[tuple[int, float | Failure | Exception]]
        self.compute.shared = self.project.folder, self.store.root
        family = step.partitions
        if family is None or (family.separate and not (family.travels and self.compute.scheduler)):
            for task, _ in work:
                task.on_progress = partial(self.on_items, step)
            results = enumerate(make_partition(step.make, step.products, *one) for one in work)
        else:
            work = self._slowest_first(work)
            heavy = bool(self.store.facts(family.index).get("heavy"))
            travelling = {"digests": None, "compute": None, "threads": self.compute.threads(heavy)}
            calls = [
                (step.make, step.products, replace(task, **travelling), made_from)  # type: ignore[arg-type]
                for task, made_from in work
            ]
            results = self.compute.map(make_partition, calls, heavy)
        for done, (index, result) in enumerate(results, 1):
            key = work[index][0].key
            if isinstance(result, float):
                self.on_progress(step, done, len(work))
                for product in step.products:
                    self.store.aside.remove(product.name, key)
                yield self._settle(Outcome(step, key, result))
                continue
            failure = result if isinstance(result, Failure) else Failure.of(result)
            if isinstance(failure, NoRoom):
                raise DiskFullError(failure.reason)
            if step.partitions is None and not failure.trace:
                raise InputError(failure.reason)
            yield self._settle(Outcome(step, key, failure=failure))

    def _slowest_first(self, work: Sequence[tuple[Task, str]]) -> list[tuple[Task, str]]:
        """By their time in this run so far, so that no worker is left alone with a long one."""
        spent: defaultdict[str, float] = defaultdict(float)
        for outcome in self.outcomes.values():
            spent[outcome.key] += outcome.seconds or 0.0
        return sorted(work, key=lambda one: -spent[one[0].key])

    def task(self, step: Step, key: str) -> Task:
        return step.pipeline.task(self.project, key, digests=self.digests, compute=self.compute)

    def _plan(self, step: Step, key: str) -> Task:
        task = self.task(step, key)
        task.planning = self._known
        return task

    def _stages(self, step: Step) -> list[Callable[[Task], Sequence[Ref]]]:
        """What a step needs. Each stage can be asked once those before it exist."""
        named = [*step.consults, *step.deps]
        whole = [Ref(asset) for asset in named if STEPS[asset].partitions is None]
        stages = [lambda task: whole, lambda task: self._deps(step, task.key)]
        return [*stages, *filter(None, (step.scouts, step.neighbours))]

    def _deps(self, step: Step, key: str) -> list[Ref]:
        return [
            Ref(asset, one)
            for asset in step.deps
            for family in [STEPS[asset].partitions]
            for one in ([key] if family and step.partitions else self.keys(family))
        ]

    def _fingerprint(self, step: Step, task: Task) -> str | Failure:
        reads = [*self._deps(step, task.key), *(step.neighbours(task) if step.neighbours else ())]
        for asset in step.gathers:
            if STEPS[asset].pipeline.is_on(self.project):
                reads += [Ref(asset, key) for key in self.store.keys(asset)]
        contents = []
        for ref in sorted(set(reads)):
            failure, record = self._failure(ref), self._known.record(*ref)
            contents.append([*ref, failure.reason if failure else record and record.digest])
        try:
            uses = step.uses(task) if step.uses else None
        except PvassetsError as error:
            if step.partitions is None:
                raise
            return Failure.of(error)
        return fingerprint([FORMAT_VERSION, step.name, step.version, task.key, uses, contents])

    def _orphans(self, index: Step) -> list[Ref]:
        """Products of partitions that an index no longer lists. They would be counted twice."""
        return [
            Ref(product.name, key)
            for step in index.pipeline.steps
            if step.partitions and step.partitions.index == index.name
            for product in step.products
            for key in set(self.store.traces(product.name)) - set(self.keys(step.partitions))
        ]

    def _failure(self, ref: Ref) -> Failure | None:
        outcome = self.outcomes.get(Ref(STEPS[ref.asset].name, ref.key))
        return outcome.failure if outcome else None

    def _settle(self, outcome: Outcome) -> Outcome:
        self.outcomes[Ref(outcome.step.name, outcome.key)] = outcome
        refs = [Ref(product.name, outcome.key) for product in outcome.step.products]
        # A failed preparation stops its pipeline, whose results then all stand as they were.
        if outcome.failure and outcome.step.name not in _PREPARING:
            self.set_aside(refs)
        elif outcome.seconds is not None or outcome.failure:
            for ref in refs:
                self._known.forget(*ref)
        return outcome


def _holds(store: ProductStore, step: Step, key: str, made_from: str | Failure) -> bool:
    """Whether a store has all of a step's products, whole and with this fingerprint."""
    records = (store.record(product.name, key) for product in step.products)
    return all(r and r.fingerprint == made_from and store.is_intact(r) for r in records)
