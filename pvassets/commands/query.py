"""`pvassets query`."""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd

from pvassets.project.project import Project
from pvassets.resources.catalogue import query
from pvassets.resources.store import ProductStore


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def print_query(project: Project, sql: str, style: str) -> None:
    rows = query(ProductStore(project.products), sql)
    if style == "csv":
        rows.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif style == "json":
        rows = rows.replace([np.inf, -np.inf], np.nan)
        records = rows.astype(object).where(rows.notna(), None).to_dict("records")
        print(json.dumps(records, default=_plain, ensure_ascii=False, indent=1))
    elif rows.empty:
        print("  ".join(rows.columns), "(no rows)", sep="\n")
    else:
        with pd.option_context("display.precision", 3):
            print(rows.to_string(index=False, max_colwidth=80, na_rep=""))
