"""What a run says when it ends: notes, failures, headline figures, and where the reports are."""

import sys
from collections.abc import Sequence

from pvassets.assets.builder import Builder
from pvassets.assets.graph import STEPS
from pvassets.assets.making import Failure
from pvassets.assets.steps import Pipeline, Ref
from pvassets.resources.store import WHOLE

_SHOWN = 10


def print_summary(builder: Builder, pipelines: Sequence[Pipeline]) -> None:
    if not any(o.seconds is not None or o.failure for o in builder.outcomes.values()):
        print("Everything is up to date.")
    for pipeline in pipelines:
        _print_notes(builder, pipeline)
        _HEADLINES[pipeline.name](builder)
    _print_failures(builder)
    print(f"Products: {builder.store.root}")


def _print_notes(builder: Builder, pipeline: Pipeline) -> None:
    for product in (product for step in pipeline.steps for product in step.products):
        keys = builder.store.keys(product.name)
        record = builder.store.record(product.name) if keys == [WHOLE] else None
        notes = record.notes if record else []
        for note in notes[:_SHOWN]:
            print(f"note: {note}")
        if len(notes) > _SHOWN:
            print(f"note: ... and {len(notes) - _SHOWN} more on `{product.name}`, in the report.")
        for check in product.checks if keys else ():
            verdict = check.verdict(product.name, builder.project)
            if not verdict.passed:
                print(f"warning: the check {check.name} failed. {verdict.detail}")


def _print_failures(builder: Builder) -> None:
    first: dict[str, tuple[str, Failure]] = {}
    for outcome in builder.outcomes.values():
        if outcome.failure:
            name = outcome.step.name if outcome.key == WHOLE else outcome.key
            first.setdefault(name, (outcome.step.name, outcome.failure))
    for name, (step, failure) in list(first.items())[:_SHOWN]:
        where = name if name == step else f"{name} at {step}"
        print(f"failed: {where}: {failure.reason}", file=sys.stderr)
    if first:
        print(
            f"{len(first)} failed, and the rest is kept. `pvassets ui` shows each run's log.",
            file=sys.stderr,
        )


def _is_current(builder: Builder, asset: str) -> bool:
    outcome = builder.outcomes.get(Ref(STEPS[asset].name))
    if outcome:
        return outcome.failure is None
    return builder.store.record(asset) is not None and not builder.is_stale(STEPS[asset])


def _rooftops(builder: Builder) -> None:
    store = builder.store
    if not _is_current(builder, "district_report"):
        print("The district's report is not up to date. A run of the whole project makes it.")
        return
    (total,) = store.table("district_totals").itertuples()
    if total.buildings:
        bound = " at most (clear sky)" if total.clear_sky else ""
        print(
            f"Rooftops: {total.with_panels:,} of {total.buildings:,} buildings take "
            f"{total.panels:,} panels: {total.power_kwp:,.1f} kWp, "
            f"and {total.energy_kwh / 1000:,.1f} MWh a year{bound}."
        )
    for name in store.table("district_report")["file"]:
        print(f"Report: {store.root / name}")


_HEADLINES = {"rooftop": _rooftops}
