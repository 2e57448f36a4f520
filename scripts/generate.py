"""Rewrites the files that are made from the code. A test fails when one is out of date."""

import json
from pathlib import Path

from heatledger.site.schema import profile_schema, site_schema

ROOT = Path(__file__).resolve().parents[1]


def generated_files() -> dict[Path, str]:
    documents = {
        "config/site.schema.json": site_schema(),
        "config/profile.schema.json": profile_schema(),
    }
    return {
        ROOT / name: json.dumps(document, indent=1, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
