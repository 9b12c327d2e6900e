"""Calibrate on part of a landslide map, and score the written site on the rest of it.

The part is one colour of a chequerboard of 36 blocks, and then a few landslides drawn at random.
Where scikit-learn is installed, a random forest is fitted to the same chequerboard.

  PYTHONPATH=. python tests/studies/validate_inventories.py --data FOLDER

FOLDER has the files that `validate_maps.py --help` names.
"""

import importlib
import importlib.util

import numpy as np
from validate_maps import SITES, STORM, inputs
from validate_support import study

from warnsys.calibrate.calibration import calibrate_to_folder
from warnsys.calibrate.evidence import Request, read_evidence
from warnsys.calibrate.runs import lowest_fs
from warnsys.calibrate.spatial.features import terrain_features
from warnsys.calibrate.spatial.fit import draw_cells
from warnsys.site.loading import load_site
from warnsys.terrain.rasters import write_raster
from warnsys.verification.roc import auc

BLOCKS_ACROSS = 6


class Trial:
    """One site with its whole inventory. Masks and hazards are rasters."""

    def __init__(self, name, data, out):
        file, self.rain, (_, slides, _, area) = inputs(name, data, out, STORM)
        self.site, self.out = load_site(file), out
        evidence = read_evidence(self.site, Request(self.rain, landslides=slides, area=area))
        self.whole, self.storm = evidence.inventory, evidence.storm
        self.terrain = self.site.ground.terrain

    def hazard(self, site):
        return -site.ground.terrain.to_grid(lowest_fs(site, self.storm))

    def skill(self, hazard, tested):
        return auc(hazard[tested], self.whole.slid[tested])

    def calibrated(self, slid, area):
        """The written site's hazard, and the `map` of calibration.json."""
        files = self.out / "slid.tif", self.out / "area.tif"
        for file, mask in zip(files, (slid, area), strict=True):
            write_raster(file, mask.astype(np.float32), self.terrain.grid)
        evidence = read_evidence(self.site, Request(self.rain, landslides=files[0], area=files[1]))
        summary = calibrate_to_folder(self.site, evidence, self.out / "part")
        return self.hazard(load_site(self.out / "part/site.toml")), summary["map"]

    def forest(self, area, without=None):
        """A random forest's hazard, from the fit's own shapes but for those named so."""
        terrain, slid = self.terrain, self.whole.slid & area
        names, shapes = terrain_features(self.site.ground, terrain.from_grid(area), squares=False)
        shapes = shapes[:, [not (without and without in name) for name in names]]
        cells = draw_cells(terrain, area, slid, 0)
        forest = importlib.import_module("sklearn.ensemble").RandomForestClassifier(
            100, min_samples_leaf=20, class_weight="balanced", random_state=0
        )
        forest.fit(shapes[cells], terrain.from_grid(slid)[cells])
        return terrain.to_grid(forest.predict_proba(shapes)[:, 1])


def chequerboard(trial):
    scored = trial.whole.scored
    down, across = (
        place * BLOCKS_ACROSS // size
        for place, size in zip(np.indices(scored.shape), scored.shape, strict=True)
    )
    for colour in (0, 1):
        learnt = scored & ((down + across) % 2 == colour)
        hazards = {"calibrated": trial.calibrated(trial.whole.slid & learnt, learnt)[0]}
        if importlib.util.find_spec("sklearn"):
            hazards["forest"] = trial.forest(learnt)
            hazards["forest without 500 m"] = trial.forest(learnt, "500 m")
        skills = (f"{key} {trial.skill(h, scored & ~learnt):.3f}" for key, h in hazards.items())
        print(f"  Colour {colour}:", ", ".join(skills), flush=True)


def handfuls(trial, draws):
    whole, random = trial.whole, np.random.default_rng(0)
    print(f"  Uncalibrated: {trial.skill(trial.hazard(trial.site), whole.scored):.3f}")
    for count in (5, 10, 19):
        skills, widths, held = [], [], 0
        for _ in range(draws):
            drawn = random.choice(np.unique(whole.labels[whole.slid]), count, replace=False)
            known = whole.slid & np.isin(whole.labels, drawn)
            hazard, scores = trial.calibrated(known, whole.scored)
            skills.append(trial.skill(hazard, whole.scored & ~known))
            low, high = scores["cross_validated"]["auc_interval"]
            widths.append(high - low)
            held += low <= skills[-1] <= high
        print(
            f"  {count} landslides: {np.mean(skills):.3f} ({min(skills):.3f} to {max(skills):.3f})."
            f" The interval is {np.mean(widths):.2f} wide, and holds that in {held} of {draws}.",
            flush=True,
        )


def main():
    draws = ("--draws", {"type": int, "default": 5, "help": "of each number of landslides"})
    with study(__doc__, draws) as given:
        for name in SITES:
            print(name)
            trial = Trial(name, given.data, given.out)
            chequerboard(trial)
            if given.draws:
                handfuls(trial, given.draws)


if __name__ == "__main__":
    main()
