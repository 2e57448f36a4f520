"""`make loss-table`: the estimator on five plants, and against the five methods on the cavern."""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from heatledger.loss.settings import STUDY_METHODS
from heatledger_sim.instruments import TYPICAL
from tests.support import loss_trials as trials
from tests.support.loss_scores import Score, score_loss, score_trial
from tests.support.processes import REFERENCE_CAVERN
from tests.support.scenarios import Trial

DAYS = {"tank": 180, "chilled": 180, "buffer": 45, "pit": 365, "cavern": 330}


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_head(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))


def percent(share, digits=1):
    return f"{100 * share:.{digits}f} %"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def evaluate_plant(plant, seed):
    if plant != "cavern":
        return score_trial(Trial(plant, DAYS[plant], seed), plant)
    year = trials.simulated_year(seed, DAYS[plant], errors=TYPICAL)  # one cavern, not three
    return score_loss(trials.run(year), year.truth, 3600)


def print_plants(pool, plants, seeds):
    print(f"With ordinary meters and probes, seeds {', '.join(map(str, seeds))}:\n")
    print_head(
        *("Plant", "Days", "RMS error", "Plain balance", "Stated ±", "Total holds"),
        *("Daily loss holds", "Gains hold", "Gain error", "`measured`"),
    )
    runs = [(plant, seed) for plant in plants for seed in seeds]
    scores = pool.map(evaluate_plant, *zip(*runs, strict=True))
    for plant in plants:
        by_seed = Score(*np.array(list(itertools.islice(scores, len(seeds)))).T)
        print_row(
            plant,
            str(DAYS[plant]),
            percent(rms(by_seed.error)),
            percent(rms(by_seed.balance_error)),
            percent(np.median(by_seed.margin)),
            percent(by_seed.total_holds.mean(), 0),
            percent(by_seed.daily_holds.mean(), 0),
            percent(by_seed.gains_hold.mean(), 0),
            percent(rms(by_seed.gain_error), 2),
            percent(by_seed.measured.mean(), 0),
        )
    print()


def evaluate_methods(seed):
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


def print_methods(pool):
    first = None if REFERENCE_CAVERN.exists() else 10
    if first is not None:
        print(f"There is no {REFERENCE_CAVERN}, so an eleventh seed stands in for the reference.")
    print("On the reference cavern and ten seeds, whose meters have a constant gain:\n")
    methods, clean, faulty = zip(*pool.map(evaluate_methods, [first, *range(10)]), strict=True)
    print_head(
        "Method", "Total: reference", "worst seed", "Daily: reference", "worst seed", "Per 1 %"
    )
    for name, (total, daily, sensitivity) in methods[0].items():
        worst_total, worst_daily, _ = np.abs([scores[name] for scores in methods[1:]]).max(axis=0)
        print_row(f"`{name}`", *map(percent, (total, worst_total, daily, worst_daily, sensitivity)))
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    tables = [*DAYS, "methods"]
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(1, 9), help="for the plants")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        if plants := [name for name in options.only if name in DAYS]:
            print_plants(pool, plants, options.seeds)
        if "methods" in options.only:
            print_methods(pool)


if __name__ == "__main__":
    main()
