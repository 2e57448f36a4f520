"""What each published field means. The manual, the dashboards and the page are made from this."""

import functools
import re
from typing import NamedTuple


class Field(NamedTuple):
    name: str
    """`<…>` stands for a name that the site chooses."""
    label: str
    meaning: str
    unit: str = ""
    """Only where the name does not end in it."""


_UNIT_OF_ENDING = {
    "_kwh": "kWh", "_kw": "kW", "_kg_h": "kg/h", "_kg": "kg", "_m3": "m³", "_w_m2k": "W/m²K",
    "_w_m2": "W/m²", "_w_mk": "W/mK", "_mk_w": "mK/W", "_w_k": "W/K", "_degc": "°C", "_bar": "bar",
    "_k_per_h": "1/h", "_h": "h", "_m": "m", "_s": "s",
}  # fmt: skip
SHARE, TEXT = "share", "text"

GROUPS: dict[str, list[Field]] = {
    "Every store": [
        Field("energy_kwh", "Energy", "heat above the reference; negative below it"),
        Field("capacity_kwh", "Capacity", "the same when full"),
        Field("soc", "State of charge", "their ratio, held within 0 to 1", SHARE),
        Field("power_kw", "Power", "metered, positive into the store"),
        Field("mode", "Mode", "`charging`, `discharging` or `idle`", TEXT),
        Field("charged_kwh", "Charged", "running total, as the leading meters read it"),
        Field("discharged_kwh", "Discharged", "running total, likewise"),
        Field("unmetered_kwh", "Unmetered", "change in energy that no meter saw"),
        Field("loss_balance_kwh", "Balance loss", "charged − discharged − change + unmetered"),
        Field("loss_kwh", "Loss", "the best estimate of the total; positive out of the store"),
        Field("loss_kw", "Present loss", "the best estimate of the present loss"),
        Field("efficiency", "Efficiency", "(discharged + change − unmetered) / charged", SHARE),
        Field("gap_s", "Gap", "the unwatched time just before this record"),
        Field("gaps_total_s", "Gaps", "all unwatched time so far"),
        Field("failed_probes", "Failed probes", "how many probes are left out"),
        Field("probe_faults", "Probe faults", "which, and why: `T07 stuck, T12 missing`", TEXT),
        Field("quality", "Quality", "the worst that the result rests on", TEXT),
    ],
    "With meters": [
        Field("time_to_full_h", "Time to full", "at the present power and loss"),
        Field("time_to_empty_h", "Time to empty", "likewise"),
        Field("cycle_count", "Cycles", "from low point to low point, with a swing of 5 K or more"),
        Field("cycle_recovery", "Cycle recovery", "out over in, in the last cycle", SHARE),
        Field("<meter>_power_kw", "Power", "what this meter reads"),
        Field("<meter>_charged_kwh", "Charged", "this meter's total"),
        Field("<meter>_discharged_kwh", "Discharged", "this meter's total"),
    ],
    "From the [loss estimator](loss.md)": [
        Field("loss_low_kwh", "Loss, low", "the low end of the 95 % interval"),
        Field("loss_high_kwh", "Loss, high", "its high end"),
        Field("loss_low_kw", "Present loss, low", "the low end of the 95 % interval"),
        Field("loss_high_kw", "Present loss, high", "its high end"),
        Field("<meter>_gain", "Gain", "what the meter reads, divided by the truth"),
        Field("<meter>_gain_low", "Gain, low", "the low end of the 95 % interval"),
        Field("<meter>_gain_high", "Gain, high", "its high end"),
        Field("<meter>_gain_status", "Gain status", "`assumed`, `disputed` or `calibrated`", TEXT),
        Field("loss_<surface>_kwh", "Loss", "through the `top`, `side` or `bottom`"),
        Field("loss_<surface>_error_kwh", "Loss error", "half of its 95 % interval"),
        Field("u_<surface>_w_m2k", "Loss coefficient", "the mean so far"),
        Field("to_rock_kwh", "To the ground", "heat given to the ground"),
        Field("from_rock_kwh", "From the ground", "heat returned by it"),
        Field("rock_recovery", "Ground recovery", "returned over given, in the last cycle", SHARE),
        Field("carried_kwh", "Carried by water", "heat that came in with unmetered water"),
        Field("wall_flux_w_m2", "Wall heat flux", "from the rock probes"),
        Field("rock_conductivity_w_mk", "Rock conductivity", "from the rock probes"),
        Field("wall_heat_ratio", "Wall heat ratio", "the rock probes' heat over the estimator's"),
        Field("loss_predicted_kw", "Predicted loss", "by the designer"),
        Field("loss_predicted_kwh", "Predicted total", "its sum"),
        Field("loss_over_predicted", "Loss over predicted", "the ratio of the totals"),
        Field("loss_<method>_kwh", "Loss", "by each of the study's five methods"),
        Field("loss_<method>_kw", "Present loss", "likewise"),
        Field("loss_<method>_sensitivity_kwh", "Sensitivity", "what 1 % more on the meter adds"),
        Field("loss_methods_status", "Methods' status", "`provisional` or `settled`", TEXT),
        Field("model_f", "Ageing factor", "f in the linear model"),
        Field("model_k_per_h", "Model k", "its k; also as `model_<mode>_k_per_h`"),
        Field("model_m_kw", "Model m", "its m; also as `model_<mode>_m_kw`"),
        Field("model_total_error", "Model error", "on the total", SHARE),
        Field("model_pearson", "Model Pearson", "correlation with `loss_kw`"),
        Field("model_spearman", "Model Spearman", "rank correlation with `loss_kw`"),
    ],
    "Water ([methods](methods.md#stratification))": [
        Field("volume_m3", "Volume", "of the water"),
        Field("level_m", "Level", "above the floor"),
        Field("inflow_kg", "Inflow", "water that has entered unmetered"),
        Field("outflow_kg", "Outflow", "water that has left unmetered"),
        Field("top_degc", "Top", "the highest layer"),
        Field("bottom_degc", "Bottom", "the lowest layer"),
        Field("stratification_number", "Stratification number", "1 is the sharpest"),
        Field("mix_number", "MIX number", "0 is sharply layered, 1 mixed"),
        Field("thermocline_height_m", "Thermocline height", "above the floor"),
        Field("thermocline_thickness_m", "Thermocline thickness", "from 10 to 90 %"),
        Field("exergy_kwh", "Exergy", "the work that could be had; also for air"),
        Field("usable_kwh", "Usable energy", "at or above `supply`"),
    ],
    "[Borehole](borehole.md)": [
        Field("rock_degc", "Rock", "the mean within the field"),
        Field("fluid_degc", "Fluid", "the mean in the holes"),
        Field("resistance_mk_w", "Borehole resistance", "under steady load"),
        Field("low_flow", "Low flow", "1 while the flow is below `min_flow`"),
    ],
    "[Latent](latent.md)": [
        Field("soc_low", "State of charge, low", "the least that it may be", SHARE),
        Field("soc_high", "State of charge, high", "the most", SHARE),
        Field("liquid_fraction", "Liquid fraction", "by mass", SHARE),
        Field("material_degc", "Material", "the mean of the probes"),
        Field("hottest_degc", "Hottest probe", "for overheating"),
        Field("supercooled", "Supercooled", "1 while it is liquid below its melting point"),
        Field("loss_w_k", "Loss per kelvin", "as learned"),
        Field("delivery_kwh", "Last delivery", "the present or last discharge"),
        Field("transit_loss_kwh", "Transit loss", "while offline, in all"),
    ],
    "[Air](air.md)": [
        Field("mass_kg", "Mass", "of the air"),
        Field("pressure_bar", "Pressure", "absolute"),
        Field("air_degc", "Air", "in the vessel"),
        Field("leak_kg_h", "Leak", "positive out of the vessel"),
        Field("leak_error_kg_h", "Leak error", "half of its 95 % interval"),
        Field("<stage>_stage_efficiency", "Stage efficiency", "isentropic", SHARE),
        Field("compression_heat_kw", "Heat of compression", "taken by the coolers"),
        Field("compression_heat_kwh", "Total heat of compression", "its sum"),
        Field("round_trip_efficiency", "Round trip", "out over in, in the last cycle", SHARE),
    ],
}
HEALTH = [
    Field("devices_offline", "Devices offline", "how many do not answer"),
    Field("bad_signals", "Bad signals", "how many have no value"),
    Field("poll_errors", "Poll errors", "since the start"),
    Field("overruns", "Overruns", "polls and steps skipped since the start"),
    Field("backlog", "Backlog", "records that the slowest output lacks"),
    Field("spool_fill", "Spool", "how full it is", SHARE),
    Field("dropped", "Dropped records", "in all"),
    Field("alarms_active", "Active alarms", "how many"),
    Field("uptime_s", "Uptime", "since the start"),
]

_ALL = [field for fields in (*GROUPS.values(), HEALTH) for field in fields]
_PER_MODE = re.compile(r"^model_(?:charging|discharging|idle)_")


@functools.cache
def describe_field(name: str) -> Field:
    """With its unit filled in, and the site's own name in its label."""
    plain = _PER_MODE.sub("model_", name)
    # Fixed names first, then the patterns that leave least open.
    for field in sorted(_ALL, key=lambda f: ("<" in f.name, -len(re.sub(r"<\w+>", "", f.name)))):
        if match := re.fullmatch(re.sub(r"<\w+>", "(.+)", field.name), plain):
            label = ", ".join([field.label, *(part.replace("_", " ") for part in match.groups())])
            unit = next(
                (unit for ending, unit in _UNIT_OF_ENDING.items() if name.endswith(ending)), ""
            )
            return Field(name, label, field.meaning, field.unit or unit)
    raise KeyError(name)
