"""Divides a water store into one layer per probe height."""

import numpy as np

from heatledger.physics.geometry import layer_edges_m
from heatledger.stores.water.settings import WaterSettings
from heatledger.stores.water.shapes import GaugeTable, Shape
from heatledger_drivers.readings import Floats


class Layers:
    """Layers are counted from the floor. Probes at the same height share one."""

    def __init__(self, settings: WaterSettings) -> None:
        self.heights_m, self._layer_of = np.unique(
            settings.per_probe("heights"), return_inverse=True
        )
        self.shape: Shape = settings.shape or self._shape_of(settings.per_probe("volumes"))
        self.top_m = self.shape.height

    def _shape_of(self, probe_volumes_m3: Floats) -> GaugeTable:
        """The top probe is taken to sit in the middle of its layer."""
        edges_m = layer_edges_m(self.heights_m, 0.0)
        edges_m[-1] = 2 * self.heights_m[-1] - edges_m[-2] or 1.0
        volumes_m3 = np.cumsum(np.bincount(self._layer_of, probe_volumes_m3))
        return GaugeTable(kind="table", levels=edges_m[1:].tolist(), volumes=volumes_m3.tolist())

    def mean_per_layer(self, per_probe: Floats) -> Floats:
        """NaN for a layer in which every probe is NaN."""
        known = ~np.isnan(per_probe)
        counts = np.bincount(self._layer_of, known)
        sums = np.bincount(self._layer_of, np.where(known, per_probe, 0.0))
        return sums / np.where(counts, counts, np.nan)

    def wet_volumes_m3(self, level_m: float) -> Floats:
        """One volume per height under water. The highest reaches up to the surface."""
        wet_m = self.heights_m[self.heights_m <= level_m]
        if not wet_m.size:
            return wet_m
        return np.diff(self.shape.volume_below_m3(layer_edges_m(wet_m, level_m)))
