"""`heatledger status` and `heatledger rejected`."""

import contextlib
import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatledger.cli.common import SiteFile, counted, print_columns
from heatledger_drivers.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from heatledger.site.model import Site


def _existing_state(site: "Site") -> "Path":
    from heatledger.site.state_folder import state_folder
    from heatledger.spool.database import SPOOL_NAME

    folder = state_folder(site)
    if not (folder / SPOOL_NAME).exists():
        raise InputError(
            f"there is no state in {folder}: this site has not run, or runs as another user"
        )
    return folder


def _status_from_disk(site: "Site") -> dict[str, Any]:
    from pydantic_core import to_json

    from heatledger.service.status import describe_alarms
    from heatledger.spool.rejected import Rejected
    from heatledger.spool.spool import Spool

    spool = Spool(_existing_state(site), site.spool, list(site.outputs), read_only=True)
    monitor = spool.saved.get("service", {}).get("monitor", {})
    panels = [
        part.get("alarms", {}).get("active", {})
        for part in (monitor, spool.saved.get("engine", {}))
    ]
    outputs = {
        n: {"problem": None, "backlog": spool.backlog(n), "rejected": Rejected(spool, n).count()}
        for n in site.outputs
    }
    spool.close_file()
    return {
        "site": site.settings.name,
        "running": False,
        "outputs": outputs,
        "spool": {"dropped": spool.health.dropped},
        "alarms": describe_alarms(*panels),
        "results": json.loads(to_json(monitor.get("results", {}), inf_nan_mode="null")),
    }


def _print_status(found: dict[str, Any]) -> None:
    from rich.console import Console

    from heatledger.cli.ledger_table import ledger_table, print_advice

    print(f"Site {found['site']} is {'running' if found['running'] else 'not running'}.")
    for title, columns in (
        ("Device", ("polls", "errors", "overruns")),
        ("Output", ("backlog", "rejected")),
    ):
        rows = [
            [
                name,
                *(str(part[column]) for column in columns),
                part["problem"] or "ok" * found["running"],
            ]
            for name, part in found.get(f"{title.lower()}s", {}).items()
        ]
        if rows:
            print()
            print_columns([[title, *(column.title() for column in columns), "State"], *rows])
    if any((dropped := found["spool"]["dropped"]).values()):
        print("\nDropped so far: {signals} signal records and {results} results.".format(**dropped))
    for name, alarm in found["alarms"].items():
        print(f"\nAlarm {name}, since {alarm['since']}: {alarm['message']}")
    if results := found["results"]:
        print(f"\nLast results, at {next(iter(results.values()))['time']}:")
        Console().print(ledger_table(results))
    print_advice(found.get("advice", {}))


def status(
    site_file: SiteFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show devices, backlog, alarms and the last results."""
    from heatledger.service.status_socket import ask_status
    from heatledger.site.load import load_site
    from heatledger.site.state_folder import state_folder

    site = load_site(site_file)
    found = ask_status(state_folder(site)) or _status_from_disk(site)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        _print_status(found)


def rejected(
    site_file: SiteFile,
    resend: Annotated[
        bool, typer.Option("--resend", help="Have the daemon send them all again.")
    ] = False,
    clear: Annotated[bool, typer.Option("--clear", help="Delete them.")] = False,
) -> None:
    """List the records that a server refused, one JSON line each."""
    import sqlite3

    from heatledger.site.load import load_site
    from heatledger.spool.database import SPOOL_NAME, open_for_reading, open_for_writing

    if resend and clear:
        raise InputError("give --resend or --clear, not both")
    path = _existing_state(load_site(site_file)) / SPOOL_NAME
    try:
        with (
            contextlib.closing(
                (open_for_writing if resend or clear else open_for_reading)(path)
            ) as database,
            database,
        ):
            if resend:
                count = database.execute("UPDATE rejected SET resend = 1").rowcount
                print(f"The daemon will send {counted(count, 'record')} again.")
            elif clear:
                count = database.execute("DELETE FROM rejected").rowcount
                print(f"Deleted {counted(count, 'record')}.")
            else:
                for *labels, body in database.execute(
                    "SELECT output, kind, name, reason, body FROM rejected"
                ):
                    described = dict(zip(("output", "kind", "name", "reason"), labels, strict=True))
                    print(json.dumps(described | {"record": json.loads(body)}))
    except sqlite3.Error as error:
        raise OSError(f"{path}: {error}") from None
