"""`heatledger check`."""

from collections.abc import Sized

from heatledger.cli.common import SiteFile, counted


def check(site_file: SiteFile) -> None:
    """Validate a site file, without connecting to anything."""
    from heatledger.site.load import check_secrets, load_site
    from heatledger.site.notes import site_notes

    site = load_site(site_file)
    check_secrets(site)
    parts: dict[str, Sized] = {
        "device": site.devices,
        "signal": site.signals,
        "store": site.stores,
        "output": site.outputs,
    }
    print(
        f"{site_file}: ok: " + ", ".join(counted(len(part), noun) for noun, part in parts.items())
    )
    for note in site_notes(site):
        print(f"note: {note}")
