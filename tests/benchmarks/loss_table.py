"""`make loss-table`: the estimator and the five methods on the reference cavern and ten seeds."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from heatledger.loss.settings import STUDY_METHODS
from tests.support import loss_trials as trials
from tests.support.processes import REFERENCE_CAVERN


def evaluate(seed):
    year = trials.reference_year(REFERENCE_CAVERN) if seed is None else trials.simulated_year(seed)
    results, faulty = trials.run(year), trials.with_probe_faults(year)
    total_kwh = year.truth["loss_kwh"][-1]
    by_method = {
        method or "calibrated": (
            results[f"{stem}_kwh"][-1] / total_kwh - 1,
            trials.daily_error(year, results[f"{stem}_kw"]),
            results[f"{stem}_sensitivity_kwh"][-1] / total_kwh if method else 0,
        )
        for method in ("", *STUDY_METHODS)
        for stem in [f"loss_{method}".rstrip("_")]
    }
    return by_method, trials.score(year, results), trials.score(faulty, trials.run(faulty))


def main():
    first = None if REFERENCE_CAVERN.exists() else 10
    if first is not None:
        print(f"There is no {REFERENCE_CAVERN}, so an eleventh seed stands in for the reference.")
    with ProcessPoolExecutor() as pool:
        methods, clean, faulty = zip(*pool.map(evaluate, [first, *range(10)]), strict=True)
    print("| Method | Total: reference | worst seed | Daily: reference | worst seed | Per 1 % |")
    for name, (total, daily, sensitivity) in methods[0].items():
        worst_total, worst_daily, _ = np.abs([scores[name] for scores in methods[1:]]).max(axis=0)
        cells = (f"{100 * x:.1f} %" for x in (total, worst_total, daily, worst_daily, sensitivity))
        print("", f"`{name}`", *cells, "", sep=" | ")
    for label, scores in (("clean", clean), ("with probe faults", faulty)):
        print(f"\n{label}, in %: the reference, then each seed")
        for field in scores[0]:
            print(f"{field:22}", *(f"{100 * score[field]:6.2f}" for score in scores))
    for pair in zip(clean, faulty, strict=True):
        trials.assert_meets_targets(*pair)
    shares = {f: np.mean([score[f] for score in clean]) for f in clean[0] if f.endswith("covered")}
    print({field: f"{share:.1%}" for field, share in shares.items()})
    assert min(shares.values()) >= 0.90
    assert np.mean(list(shares.values())) <= 0.99


if __name__ == "__main__":
    main()
