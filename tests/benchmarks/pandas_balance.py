"""What a user would write instead of `replay --out`, for the caverns of config/cavern.toml.

python pandas_balance.py READINGS.csv RESULTS.csv
"""

import sys

import numpy as np
import pandas as pd

REFERENCE_DEGC, AREA_M2 = 45.0, 18 * 230
LAYER_BOTTOMS_M = np.arange(24.0)
LAYER_HEIGHTS_M = np.append(np.ones(23), 2.0)  # the highest probe stands for all water above it
# Liquid water at 1 atm, by IAPWS-95.
TABLE_DEGC = np.arange(10.0, 101, 10)
DENSITY_KG_M3 = [999.70, 998.21, 995.65, 992.22, 988.04, 983.20, 977.76, 971.79, 965.31, 958.35]
HEAT_KJ_KGK = [4.1952, 4.1841, 4.1798, 4.1794, 4.1813, 4.1850, 4.1901, 4.1968, 4.2052, 4.2157]


def heat_kwh_m3(warm_degc, cold_degc, weighed_at_degc):
    density = np.interp(weighed_at_degc, TABLE_DEGC, DENSITY_KG_M3)
    heat_capacity = np.interp((warm_degc + cold_degc) / 2, TABLE_DEGC, HEAT_KJ_KGK)
    return density * heat_capacity * (warm_degc - cold_degc) / 3600


def balance(readings, cavern):
    degc = readings.filter(regex=rf"^{cavern}_T\d+$").to_numpy()
    level_m = readings[[f"{cavern}_level"]].to_numpy()
    volumes_m3 = AREA_M2 * np.clip(level_m - LAYER_BOTTOMS_M, 0, LAYER_HEIGHTS_M)
    results = pd.DataFrame(index=readings.index)
    results["energy_kwh"] = (volumes_m3 * heat_kwh_m3(degc, REFERENCE_DEGC, degc)).sum(axis=1)

    flow_m3_h, hot, cold = (readings[f"{cavern}_{name}"] for name in ("flow", "hot", "cold"))
    results["power_kw"] = flow_m3_h * heat_kwh_m3(hot, cold, cold)
    hours = readings.index.to_series().diff().dt.total_seconds() / 3600
    heat_kwh = (results["power_kw"].shift() * hours).fillna(
        0
    )  # a row holds the mean up to the next
    results["charged_kwh"] = heat_kwh.clip(lower=0).cumsum()
    results["discharged_kwh"] = (-heat_kwh).clip(lower=0).cumsum()
    change_kwh = results["energy_kwh"] - results["energy_kwh"].iloc[0]
    results["loss_balance_kwh"] = results["charged_kwh"] - results["discharged_kwh"] - change_kwh
    return results.add_prefix(f"{cavern}.")


if __name__ == "__main__":
    readings = pd.read_csv(sys.argv[1], index_col="time", parse_dates=True)
    balances = [balance(readings, cavern) for cavern in ("ship1", "ship2", "ship3")]
    pd.concat(balances, axis=1).to_csv(sys.argv[2])
