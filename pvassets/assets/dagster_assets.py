"""The steps as Dagster assets, checks and jobs.

A stage is one op, and a range of partitions one run: a process for each tile and asset would
spend longer on starting than on working. Each partition still gets its own event, metadata and
data version.
"""

import base64
import json
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg

from pvassets.assets.builder import Builder, Outcome
from pvassets.assets.graph import PIPELINES, STAGES, STEPS, Stage
from pvassets.assets.steps import Partitions, Product, Step
from pvassets.assets.turns import taking_turn
from pvassets.errors import PvassetsError, SettingsError
from pvassets.names import listed
from pvassets.resources.overrides import OVERRIDES_TAG, override_mark, overrides
from pvassets.resources.store import WHOLE, ProductStore

WHOLE_PIPELINE_TAG = "pvassets/whole_pipeline"
"""On a run that also makes the earlier assets which its own do not read, as `pvassets run` does."""

_SHOWN_FAILURES = 5
_SHOWN_KEYS = 12


def source_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(["input", name])


def _partitions_def(partitions: Partitions | None) -> dg.DynamicPartitionsDefinition | None:
    return dg.DynamicPartitionsDefinition(name=partitions.name) if partitions else None


def _spec(stage: Stage, step: Step, product: Product) -> dg.AssetSpec:
    metadata: dict[str, Any] = {}
    if product.schema:
        columns = [dg.TableColumn(*column) for column in product.schema.columns]
        metadata["dagster/column_schema"] = dg.TableSchema(columns)
    return dg.AssetSpec(
        product.name,
        description=product.description,
        deps=[
            *map(source_key, step.sources),
            *dict.fromkeys([*step.deps, *step.consults, *step.gathers]),
        ],
        group_name=step.pipeline.name,
        partitions_def=_partitions_def(step.partitions),
        code_version=step.version,
        kinds={"geotiff" if product.bands else "parquet"},
        metadata=metadata,
        tags={"stage": stage.name},
        skippable=True,
    ).with_io_manager_key("products")


def register_partitions(instance: dg.DagsterInstance, name: str, keys: list[str]) -> None:
    """Make Dagster's partitions those of an index."""
    known = instance.get_dynamic_partitions(name)
    for key in set(known) - set(keys):
        instance.delete_dynamic_partition(name, key)
    if new := sorted(set(keys) - set(known)):
        instance.add_dynamic_partitions(name, new)


def register_stored(
    instance: dg.DagsterInstance, store: ProductStore, steps: Iterable[Step]
) -> None:
    """The partitions of these steps' stored indexes, which may be older than Dagster's history."""
    for family in {step.partitions for step in steps if step.partitions}:
        if index := store.record(family.index):
            register_partitions(instance, family.name, index.facts["keys"])


def _metadata(store: ProductStore, asset: str, outcome: Outcome) -> tuple[str, dict[str, Any]]:
    record = store.record(asset, outcome.key)
    assert record is not None
    shown = {name: v for name, v in record.facts.items() if isinstance(v, int | float | str)}
    metadata: dict[str, Any] = {
        ("dagster/row_count" if name == "rows" else name): value for name, value in shown.items()
    }
    metadata["path"] = dg.MetadataValue.path(store.root / next(iter(record.files)))
    if outcome.seconds is None:
        metadata["unchanged"] = True
    else:
        metadata["seconds"] = round(outcome.seconds, 2)
    if record.notes:
        metadata["notes"] = dg.MetadataValue.text("\n".join(record.notes))
    if (preview := store.preview_path(asset, outcome.key)).exists():
        picture = base64.b64encode(preview.read_bytes()).decode()
        metadata["preview"] = dg.MetadataValue.md(f"![{asset}](data:image/png;base64,{picture})")
    return record.fingerprint, metadata


def _events(
    context: dg.AssetExecutionContext, store: ProductStore, outcome: Outcome, keys: list[str]
) -> Iterator[Any]:
    for product in outcome.step.products:
        version, metadata = _metadata(store, product.name, outcome)
        if context.resources.overrides:
            metadata["overrides"] = dg.MetadataValue.json(context.resources.overrides)
        asset = dg.AssetKey(product.name)
        # An op's output can stand for only one partition. The others are plain events.
        if asset in context.selected_asset_keys and keys == [outcome.key]:
            yield dg.MaterializeResult(
                asset_key=asset, metadata=metadata, data_version=dg.DataVersion(version)
            )
        else:
            yield dg.AssetMaterialization(
                asset,
                partition=None if outcome.step.partitions is None else outcome.key,
                metadata=metadata,
                # Given a code version, Dagster would want each input's too, or call it unsynced.
                tags={"dagster/data_version": version},
            )


def _tag_partitions(context: dg.AssetExecutionContext, stage: Stage, builder: Builder) -> None:
    """Says in the list of runs which partitions this one made, and which failed."""
    found: dict[str, set[str]] = {}
    for step, key, seconds, failure in (one[:4] for one in builder.outcomes.values()):
        if step.partitions and step.pipeline is stage.pipeline and (failure or seconds is not None):
            tag = f"pvassets/{step.partitions.name}_{'failed' if failure else 'made'}"
            found.setdefault(tag, set()).add(key)
    if tags := {tag: listed(sorted(keys), _SHOWN_KEYS) for tag, keys in found.items()}:
        context.instance.add_run_tags(context.run.run_id, tags)


def _note_overrides(context: dg.AssetExecutionContext, stage: Stage, store: ProductStore) -> None:
    """For the history, and for the sensors, which must not undo them."""
    mark = override_mark(store, stage.pipeline.name)
    with store.writable():
        mark.unlink(missing_ok=True)
        if context.resources.overrides:
            text = json.dumps(context.resources.overrides, ensure_ascii=False)
            mark.write_text(text, encoding="utf-8")
            context.instance.add_run_tags(context.run.run_id, {OVERRIDES_TAG: text})


def _run_stage(
    stage: Stage, context: dg.AssetExecutionContext, builder: Builder, quiet: bool
) -> Iterator[Any]:
    keys = list(context.partition_keys) if stage.partitions else [WHOLE]
    selected = {key.path[-1] for key in context.selected_asset_keys}
    steps = [step for step in stage.steps if selected & {p.name for p in step.products}]
    families = {s.partitions.index: s.partitions for s in stage.pipeline.steps if s.partitions}
    unchanged: list[Outcome] = []
    failures: dict[str, str] = {}
    _note_overrides(context, stage, builder.store)

    def outcomes() -> Iterator[Outcome]:
        if WHOLE_PIPELINE_TAG in context.run.tags:
            for step in stage.pipeline.steps[: stage.pipeline.steps.index(stage.steps[0])]:
                yield from builder.build(step, builder.keys(step.partitions))
        if stage.partitions:
            yield from builder.build(STEPS[stage.partitions.index], [WHOLE])
            if unknown := sorted(set(keys) - set(builder.keys(stage.partitions))):
                raise SettingsError(
                    f"{unknown[0]!r} is not one of this project's {stage.partitions.name}. "
                    f"Choose from those that the asset `{stage.partitions.index}` lists."
                )
        for step in steps:
            yield from builder.build(step, keys)

    for outcome in outcomes():
        if outcome.failure:
            reason, trace = outcome.failure
            context.log.error(f"{outcome.step.name} of {outcome.key}: {reason}\n{trace}")
            if outcome.step.partitions == stage.partitions:
                failures.setdefault(outcome.key, reason)
            elif outcome.step.partitions:
                # The run goes on without it, so its own page has to say so.
                yield dg.AssetObservation(
                    outcome.step.name, partition=outcome.key, metadata={"failed": reason}
                )
            continue
        if family := families.get(outcome.step.name):
            register_partitions(context.instance, family.name, builder.keys(family))
        asked = outcome.step.name in (step.name for step in steps) and outcome.key in keys
        if outcome.seconds is not None or (asked and not quiet):
            yield from _events(context, builder.store, outcome, keys)
        elif asked:
            unchanged.append(outcome)

    _tag_partitions(context, stage, builder)
    if failures:
        # Dagster marks as failed whatever a failed run planned and did not report.
        for outcome in unchanged:
            yield from _events(context, builder.store, outcome, keys)
    separate = stage.partitions is not None and stage.partitions.separate
    for key in sorted(context.selected_asset_check_keys):
        asset = key.asset_key.path[-1]
        (check,) = (c for p in STEPS[asset].products for c in p.checks if c.name == key.name)
        verdict = check.verdict(asset, builder.project, keys if separate else None)
        yield dg.AssetCheckResult(
            asset_key=asset,
            check_name=check.name,
            passed=verdict.passed,
            description=verdict.detail,
            severity=dg.AssetCheckSeverity.WARN if check.warning else dg.AssetCheckSeverity.ERROR,
        )
    if failures:
        shown = list(failures.items())[:_SHOWN_FAILURES]
        reasons = "\n".join(f"{key}: {reason}" for key, reason in shown)
        raise dg.Failure(f"{len(failures)} failed; the others are kept.\n{reasons}")


def _stage_assets(stage: Stage) -> dg.AssetsDefinition:
    products = [(step, product) for step in stage.steps for product in step.products]

    @dg.multi_asset(
        name=stage.name,
        specs=[_spec(stage, step, product) for step, product in products],
        check_specs=[
            dg.AssetCheckSpec(check.name, asset=product.name, description=check.description)
            for _, product in products
            for check in product.checks
        ],
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"project", "dask", "command"},
        resource_defs={"overrides": overrides},
    )
    def assets(context: dg.AssetExecutionContext) -> Iterator[Any]:
        try:
            # The command line lends its own builder, which holds the lock and draws the progress.
            if builder := context.resources.command:
                yield from _run_stage(stage, context, builder, quiet=True)
                return
            project = context.resources.project.open(context.resources.overrides)
            builder = Builder(project, context.resources.dask)
            if not stage.pipeline.is_on(builder.project):
                raise SettingsError(
                    f"pvassets.toml has no {stage.pipeline.heading} section. Add it."
                )
            with taking_turn(builder, context.instance, context.run.run_id):
                yield from _run_stage(stage, context, builder, quiet=False)
                with builder.store.writable():
                    builder.digests.save()
        except PvassetsError as error:
            raise dg.Failure(str(error)) from error

    return assets


# Each asset brings its own `overrides`, so that code which supplies the other resources need not.
with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
    ASSETS = {stage.name: _stage_assets(stage) for stage in STAGES}


def _source(name: str) -> dg.AssetSpec:
    first, *others = (pipeline for pipeline in PIPELINES if name in pipeline.sources)
    group = "shared_inputs" if others else f"{first.name}_inputs"
    return dg.AssetSpec(source_key(name), description=first.sources[name], group_name=group)


SOURCES = [_source(name) for name in dict.fromkeys(n for p in PIPELINES for n in p.sources)]

_OVERRIDING = (
    "To change a setting for one run, give it in the launchpad: "
    "`resources: {overrides: {config: {rooftop: {cost_per_kwp: 900}}}}`."
)

JOBS = {
    stage.name: dg.define_asset_job(
        f"{stage.name}_job",
        dg.AssetSelection.assets(ASSETS[stage.name]),
        description="Makes " + ", ".join(step.name for step in stage.steps) + f". {_OVERRIDING}",
    )
    for stage in STAGES
}
