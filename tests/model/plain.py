"""The step as docs/method.md states it, in plain float64, for the tuned one to be held against."""

from collections import Counter
from graphlib import TopologicalSorter

import numpy as np

from warnsys.terrain.gullies import Kind


class PlainModel:
    def __init__(self, terrain, soil):
        self.terrain, self.soil, n = terrain, soil, terrain.n_cells
        self.slope_deg = terrain.slope_deg.astype(float)
        self.srh = (0.1193 * self.slope_deg + 62.132) / 100
        self.exponent = 0.0043 * self.slope_deg + 1.212
        self.area = terrain.grid.cell_area_m2
        self.pores = self.area * soil.depth_m * soil.void_ratio / (1 + soil.void_ratio) * np.ones(n)
        self.sr = soil.initial_saturation * np.ones(n)
        self.ledger = Counter()
        graph = terrain.downstream().tolil()
        self.links = list(map(dict, map(zip, graph.rows, graph.data)))
        self.order = list(TopologicalSorter(dict(enumerate(graph.T.rows))).static_order())

    def ratio(self, sr):
        return (np.maximum(sr - self.srh, 0) / (1 - self.srh)) ** self.exponent

    def substep(self, rain_mm, dt_s):
        soil, n, area, ledger = self.soil, self.sr.size, self.area, self.ledger
        k, height = soil.conductivity_m_s * np.ones(n), self.ratio(self.sr) * soil.depth_m
        lateral = k * self.terrain.outflow_width_m * height * dt_s
        leak = soil.bedrock_conductivity_m_s * area * dt_s * (height > 0)
        spare = np.maximum(self.sr - self.srh, 0) * self.pores
        scale = np.minimum(1, spare / np.maximum(lateral + leak, 1e-300))
        lateral, leak = lateral * scale, leak * scale
        surface, ground = np.zeros((2, len(self.order)))
        surface[:n] = rain_mm / 1000 * area
        ledger.update(rain=surface.sum(), bedrock=leak.sum())

        sr = self.sr.copy()
        for node in self.order:
            if node < n:
                soaked = min(surface[node], k[node] * area * dt_s)
                sr[node] += (soaked + ground[node] - lateral[node] - leak[node]) / self.pores[node]
                over = surface[node] - soaked + max(sr[node] - 1, 0) * self.pores[node]
                under = lateral[node]
                way_out = "edge" if self.terrain.outflow_width_m[node] else "hollow"
            else:
                over, under = 0, surface[node] + ground[node]
                way_out = Kind(self.terrain.gullies.kind[node - n]).name.lower()
            for target, share in self.links[node].items():
                surface[target] += over * share
                ground[target] += under * share
            ledger[way_out] += (over + under) * (1 - sum(self.links[node].values()))

        sr = np.minimum(sr, 1)
        still = (sr - self.sr <= 1e-4 * dt_s / 3600) & (sr <= self.srh + 1e-4)
        alpha = -(10 ** (1.2304 * np.log10(100 * k) - 0.1858))
        dried = np.maximum(sr * np.exp(alpha * dt_s / 3600), np.minimum(sr, soil.min_saturation))
        self.sr = np.where(still, dried, sr)
        ledger["drying"] += np.sum((sr - self.sr) * self.pores)

    def safety_factor(self):
        soil, slope = self.soil, np.radians(self.slope_deg)
        pull = np.sin(slope) * np.cos(slope)
        grip = np.cos(slope) ** 2 * np.tan(np.radians(soil.friction_deg))

        def weight(sr):
            return 9.80665 * (soil.specific_gravity + soil.void_ratio * sr) / (1 + soil.void_ratio)

        needed = weight(self.srh) * soil.depth_m * (soil.min_rest_fs * pull - grip)
        cohesion = np.maximum(soil.cohesion_kpa + soil.root_cohesion_kpa, needed)
        height = self.ratio(self.sr) * soil.depth_m
        load = weight(1) * height + weight(self.sr) * (soil.depth_m - height)
        with np.errstate(divide="ignore"):
            return np.minimum((cohesion + (load - 9.80665 * height) * grip) / (load * pull), 10)
