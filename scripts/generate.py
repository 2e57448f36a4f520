"""Rewrites the files that are made from the code. A test fails when one is out of date."""

import json
from pathlib import Path

from heatledger.fields import GROUPS, HEALTH
from heatledger.site.schema import profile_schema, site_schema
from scripts.dashboards import dashboards

ROOT = Path(__file__).resolve().parents[1]


def _fields_page() -> str:
    page = (
        "# Fields\n\n<!-- Made from daemon/heatledger/fields.py by `make generated`. -->\n\n"
        "A field's name ends in its unit. The sum `total` has the fields down to `efficiency`, the "
        "loss's\nintervals, and `quality`.\n"
    )
    for group, fields in (GROUPS | {"The daemon's health": HEALTH}).items():
        page += f"\n## {group}\n\n| Field | Is | Meaning |\n|---|---|---|\n"
        page += "".join(
            f"| `{field.name}` | {field.label} | {field.meaning} |\n" for field in fields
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
