"""Rewrites the files that are made from the code. A test fails when one is out of date."""

import json
import textwrap
from pathlib import Path

from heatledger.service import health_fields
from heatledger.site.schema import profile_schema, site_schema
from heatledger.stores.catalogue import field_groups
from heatledger.stores.results import TOTAL_FIELDS
from scripts.dashboards import dashboards

ROOT = Path(__file__).resolve().parents[1]


def _fields_page() -> str:
    summed = ", ".join(f"`{field.name}`" for field in TOTAL_FIELDS)
    introduction = (
        "A field's name ends in its unit. Σ marks a total, which no edit, restart or upgrade "
        f"resets. The sum `total` has {summed}."
    )
    page = "# Fields\n\n<!-- Made from the fields' declarations by `make generated`. -->\n\n"
    page += textwrap.fill(introduction, 100) + "\n"
    for group in (*field_groups(), health_fields.FIELDS):
        page += f"\n## {group.title}\n\n| Field | Is | Meaning |\n|---|---|---|\n"
        page += "".join(
            f"| `{field.name}` | {field.label}{' Σ' * field.is_total} | {field.meaning} |\n"
            for field in group.fields
        )
    return page


def generated_files() -> dict[Path, str]:
    documents = {
        "config/site.schema.json": site_schema(),
        "config/profile.schema.json": profile_schema(),
    }
    documents |= {
        f"deploy/grafana/dashboards/{name}.json": board for name, board in dashboards().items()
    }
    return {ROOT / "docs/fields.md": _fields_page()} | {
        ROOT / name: json.dumps(document, indent=1, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
