"""Readings computed from known soils. `python -m tests.soil.synthetic` writes config/soil/."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from warnsys.soil.permeability.boreholes import auger_shape
from warnsys.soil.retention.curve import Retention
from warnsys.soil.seepage.column import node_depths, rigid, simulate
from warnsys.soil.seepage.weather import Weather, daylight_hours, hamon_m_s

EXAMPLES = Path(__file__).parents[2] / "config" / "soil"
CURVE = Retention(alpha_per_m=5.0, n=1.9, theta_r=0.1, theta_s=0.42)
K_M_S = 4e-5


def terzaghi(time_factor):
    """The degree of consolidation."""
    roots = (np.pi * (np.arange(2000) + 0.5)) ** 2
    return np.where(time_factor > 0, 1 - np.exp(-np.outer(time_factor, roots)) @ (2 / roots), 0)


def storms(hours=120):
    """Hourly weather for late June at 35° N, and the air's temperature."""
    hour = np.arange(1, hours + 1)
    peaks = ((14, 2.0, 9.0), (62, 3.0, 24.0))
    rain_mm = sum(top * np.exp(-(((hour - at) / wide) ** 2)) for at, wide, top in peaks).round(1)
    celsius = (22 + 4 * np.sin(2 * np.pi * (hour - 9) / 24)).round(1)
    evaporation_m = 3600 * hamon_m_s(celsius, daylight_hours(35, 172 + (hour - 1) // 24))
    return Weather(3600.0 * np.arange(hours + 1), rain_mm / 1e3, evaporation_m), celsius


def moisture(weather, curve=CURVE, initial=0.2):
    """θ at 10 cm, on a finer grid and with shorter steps than the inverse fit's."""
    run = simulate(rigid(curve, K_M_S), node_depths(1, 200), curve.suction_m(initial), weather)
    return run.water_at(0.1)


def _follow(rate, start, time_s):
    return solve_ivp(lambda _, y: rate(y), time_s[[0, -1]], [start], t_eval=time_s, rtol=1e-9).y[0]


def _retention(rng):
    cm = np.array([2, 5, 10, 15, 20, 30, 50, 80, 150, 300, 1000, 3000])
    return {"suction_cm": cm, "theta": rng.normal(CURVE.theta(cm / 100), 0.003).round(3)}


def _infiltrometer(rng):
    """Three fills of a ring of 53 mm, driven 30 mm, around a logger of 22 mm. The first is fast."""
    a, shape, time_s = 0.053, 0.316 * 30 / 53 + 0.184, np.arange(0.0, 601, 20)
    area = np.pi * (a**2 - 0.011**2)

    def fill(k):
        return _follow(
            lambda h: -k * (a * (h + 1 / 12) / shape + np.pi * a**2) / area, 0.14, time_s
        )

    level = 1e3 * np.concatenate([fill(K_M_S * factor) for factor in (1.25, 1.03, 1)])
    return {"time_s": 20 * np.arange(level.size), "level_mm": rng.normal(level, 0.3).round()}


def _volumes(rng, flow_m3_s):
    minutes = np.arange(0, 21, 2)
    volume_ml = rng.normal(6e7 * flow_m3_s * minutes, 3.0 * (minutes > 0))
    return {"time_min": minutes, "volume_ml": volume_ml.round()}


def _recovery(rng, rate, end_s):
    time_s = np.linspace(0, end_s, 13)
    head_cm = rng.normal(100 * _follow(rate, 0.5, time_s), 0.1)
    return {"time_s": time_s, "head_cm": head_cm.round(1)}


def _profile(rng):
    hours, depths = np.array([0, 1, 2, 3, 5, 8, 12, 18, 26, 36, 48]), node_depths(2.0, 200)
    run = simulate(rigid(CURVE, K_M_S), depths, 0.0, Weather.still(3600.0 * hours))
    cm = np.array([5, 15, 25, 35, 45])
    return {
        "time_h": hours[1:].repeat(cm.size),
        "depth_cm": np.tile(cm, hours.size - 1),
        "theta": rng.normal(run.water[1:, cm], 3e-4).ravel().round(4),
        "suction_cm": rng.normal(100 * run.suction_m[1:, cm], 0.1).ravel().round(1),
    }


def oedometer_conductivity_m_s(load_kpa):
    return 1e-8 * 10 ** (-0.008 * load_kpa)


def _oedometer(rng):
    seconds = np.array([0, 3, 6, 9, 15, 24, 36, 60, 90, 120, 180, 300, 420, 600, 900, 1200, 1800])
    seconds = np.append(seconds, [2400, 3600, 5400, 10800, 21600, 43200, 86400])
    loads, before, height, settled = [10, 20, 40, 80], 0, 0.02, []
    for load, step in zip(loads, (5e-4, 5e-4, 7e-4, 9e-4), strict=True):
        mean = height - step / 2
        mv = step / mean / (load - before)
        cv = oedometer_conductivity_m_s((load + before) / 2) / (9.80665 * mv)
        settled.append(0.02 - height + step * terzaghi(cv * seconds / (mean / 2) ** 2))
        before, height = load, height - step
    return {
        "load_kpa": np.repeat(loads, seconds.size),
        "time_s": np.tile(seconds, len(loads)),
        "settlement_mm": np.abs(rng.normal(1e3 * np.concatenate(settled), 5e-4)).round(3),
    }


def _lag(rng):
    """The tank gives 1 ml/s. Areas are 25, 275 and 100 cm², and the sample is 10 cm long."""
    time_s = np.arange(30.0, 301, 30)

    def fall(t, drop):
        outer = (1e-6 * t - 25e-4 * drop) / 275e-4
        return K_M_S * (outer - drop) / 0.1 * 100 / 25

    drop = solve_ivp(fall, (0, 300), [0.0], t_eval=time_s, rtol=1e-9, atol=1e-12).y[0]
    return {"time_s": time_s, "drop_mm": rng.normal(1e3 * drop, 2e-3).round(3), "volume_ml": time_s}


def _weather(rng):
    weather, celsius = storms()
    start = np.datetime64("2026-06-21T00:00")
    return {
        "time": (start + np.arange(celsius.size + 1).astype("timedelta64[h]")).astype(str),
        "rain_mm": np.append(0, 1e3 * weather.rain_m).round(1),
        "temperature_c": np.append(celsius[-1], celsius),
        "theta": rng.normal(moisture(weather), 0.003).round(3),
    }


def _wells(rng):
    x, flows = np.array([2.0, 5, 10, 20]), np.array([10.0, 20, 30, 40])
    height = np.sqrt(25 - 20 / 6e4 / (np.pi * K_M_S) * np.log(60 / x))
    drawdown = flows * 0.02
    gradient = flows / 6e4 / (2 * np.pi * 5 * K_M_S * (4 - drawdown))
    return {
        "deep-well": {"distance_m": x, "drawdown_m": rng.normal(5 - height, 0.005).round(2)},
        "shallow-well": {
            "flow_l_min": flows,
            "gradient": gradient.round(4),
            "drawdown_m": drawdown,
        },
    }


def _compressible():
    suction = np.array([0, 5, 10, 20, 35, 50, 75, 100, 150, 250])
    water = 1.1 * Retention(2.5, 1.7, 0.2, 0.52).theta(suction / 100) / 0.52
    return {
        "suction_cm": suction,
        "water_ratio": water.round(4),
        "void_ratio": (1.1 - 0.2 * (1.1 - water)).round(4),
        "conductivity_m_s": [float(f"{k:.3g}") for k in 5e-6 * (water / 1.1) ** 12],
    }


def _strength(rng):
    """Specimens with c = 6 ± 0.5 kPa and φ = 34 ± 0.5°. The triaxial ones are undrained."""
    stress = np.tile([10.0, 20, 40, 80], 3)
    cohesion, angle = rng.normal(6, 0.5, (2, 12)), np.radians(rng.normal(34, 0.5, (2, 12)))
    shear = cohesion[0] + stress * np.tan(angle[0])
    sine, cosine = np.sin(angle[1]), np.cos(angle[1])
    deviator = 2 * (cohesion[1] * cosine + 0.7 * stress * sine) / (1 - sine)
    return {
        "shear-box": {"normal_stress_kpa": stress, "shear_stress_kpa": shear.round(1)},
        "triaxial": {
            "cell_pressure_kpa": 200 + stress,
            "pore_pressure_kpa": 200 + 0.3 * stress,
            "deviator_stress_kpa": deviator.round(1),
        },
    }


def tables():
    rng = np.random.default_rng(1)
    ring = 0.053 * (0.057 + 1 / 12) / (0.316 * 30 / 53 + 0.184) + np.pi * 0.053**2
    auger = K_M_S * 16 * 0.8 / (np.pi**2 * 0.04)
    piezometer = K_M_S * 2 * 0.1 / np.arcsinh(2.5) / 0.02**2
    return {
        "retention": _retention(rng),
        "infiltrometer": _infiltrometer(rng),
        "infiltrometer-constant": _volumes(rng, K_M_S * ring),
        "constant-head": _volumes(rng, K_M_S * 0.01 * 0.15 / 0.1),
        "falling-head": _recovery(rng, lambda h: -K_M_S * 0.01 / (20e-4 * 0.1) * h, 600),
        "auger-hole": _recovery(rng, lambda h: -auger * auger_shape(0.05, 1 - h / 0.8), 120),
        "piezometer": _recovery(rng, lambda h: -piezometer * h, 180),
        "tube": _recovery(rng, lambda h: -K_M_S * 0.198 / (np.pi * 0.04**2) * h, 1200),
        **_wells(rng),
        "drainage-lag": _lag(rng),
        "consolidation": _oedometer(rng),
        "layers": {"thickness_m": [0.2, 0.5, 0.3], "conductivity_m_s": [1e-4, 3.4e-5, 1e-5]},
        "profile": _profile(rng),
        "moisture": _weather(rng),
        "compressible": _compressible(),
        **_strength(rng),
    }


def as_csv(columns):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(v if isinstance(v, str) else f"{v:g}" for v in row) for row in rows]
    return "\n".join([",".join(columns), *lines, ""])


if __name__ == "__main__":
    for name, columns in tables().items():
        label = "# Synthetic example: computed from a known soil and not measured.\n"
        (EXAMPLES / f"{name}.csv").write_text(label + as_csv(columns))
