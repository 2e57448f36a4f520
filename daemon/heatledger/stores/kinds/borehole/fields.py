"""The fields of a borehole store."""

from heatledger.parts.fields import FieldGroup

FIELDS = FieldGroup("[Borehole](borehole.md)")
ROCK = FIELDS.value("rock_degc", "Rock", "the mean within the field")
FLUID = FIELDS.value("fluid_degc", "Fluid", "the mean in the holes")
RESISTANCE = FIELDS.value("resistance_mk_w", "Borehole resistance", "under steady load")
LOW_FLOW = FIELDS.value("low_flow", "Low flow", "1 while the flow is below `min_flow`")
