"""A simulated plant's history through its example site."""

import numpy as np

from heatledger.cli.init import example_site
from heatledger.engine.engine import Engine
from heatledger.replay.run import run_rows
from heatledger_sim.files import history
from heatledger_sim.scenarios import SCENARIOS
from tests.support.sites import site_of


class Trial:
    """`results` and `truth` are arrays by `<store>.<field>`. `meddle(plant, readings)` runs each
    row."""

    def __init__(self, scenario, days, seed=0, text=None, meddle=lambda *_: None):
        self.plant, site = SCENARIOS[scenario](seed), site_of(text or example_site(scenario))
        engine = Engine(site, row_spacing_s=self.plant.row_s, with_signals=False)
        rows, truths, plant_days = [], [], []
        for row in history(self.plant, days):
            values = dict(row.readings)
            meddle(self.plant, values)
            rows.append((row.time_s, [values.get(name, np.nan) for name in site.signals]))
            truths.append(row.truth)
            plant_days.append(self.plant.day)
        results, self.alarms = [], []
        for records, day in zip(run_rows(engine, rows), plant_days, strict=True):
            stores = [r for r in records if r.kind == "stores"]
            results.append({f"{r.name}.{k}": v for r in stores for k, v in r.fields.items()})
            self.alarms += [
                (r.name, r.fields["active"], day) for r in records if r.kind == "alarms"
            ]
        self.results, self.truth = (
            {key: np.array([row[key] for row in rows]) for key in rows[0]}
            for rows in (results, truths)
        )

    def energy_error(self, store):
        """The worst, as a share of the capacity."""
        error_kwh = self.results[f"{store}.energy_kwh"] - self.truth[f"{store}.energy_kwh"]
        return np.abs(error_kwh / self.results[f"{store}.capacity_kwh"]).max()

    def error(self, field):
        return self.results[field][-1] / self.truth[field][-1] - 1
