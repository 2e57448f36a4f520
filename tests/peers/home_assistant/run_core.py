"""Runs Home Assistant's core with its MQTT integration alone, in Home Assistant's own venv.

Usage: run_core.py FOLDER PORT. It keeps FOLDER/entities.json up to date until it is ended.
It listens on no port, and connects only to the broker on loopback.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.sensor.const import DEVICE_CLASS_STATE_CLASSES, DEVICE_CLASS_UNITS
from homeassistant.helpers import entity_registry


def describe(hass):
    entities = {}
    for entity_id, entry in entity_registry.async_get(hass).entities.items():
        if (state := hass.states.get(entity_id)) is not None:
            own = {"state": state.state, "unique_id": entry.unique_id, **state.attributes}
            if state.domain == "sensor" and (device_class := own.get("device_class")):
                own["allowed_units"] = list(DEVICE_CLASS_UNITS[device_class])
                own["allowed_state_classes"] = list(DEVICE_CLASS_STATE_CLASSES[device_class])
            entities[entity_id] = own
    return entities


def write(folder, entities):
    (folder / "entities.new").write_text(json.dumps(entities))
    (folder / "entities.new").replace(folder / "entities.json")


async def main(folder, port):
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # MQTT needs these only to upload certificates, and `http` would look at the network.
    hass.config.components.update({"http", "file_upload"})
    (folder / "configuration.yaml").touch()
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        version=1,
        minor_version=1,
        domain="mqtt",
        title="broker",
        data={"broker": "127.0.0.1", "port": port},
        source="user",
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED, entry.state
    while True:
        write(folder, describe(hass))
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2])))
