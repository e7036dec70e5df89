"""The race's tables and its figure. Errors are shown in thousandths."""

from collections import Counter, defaultdict

import numpy as np
from scipy import stats

OURS, BARE = "PPEAnnealer", ", as a function"
MOLECULES = ("H2", "H3+", "LiH", "H4")


def by_cell(rows, score):
    """Return the errors of each optimizer, for each problem and budget."""
    cells = defaultdict(dict)
    for row in sorted(rows, key=lambda row: row["budget"]):
        if row["score"] == score:
            cells[row["problem"], row["budget"]][row["optimizer"]] = 1e3 * np.array(row["errors"])
    return cells


def verdict(ours, theirs):
    """Whether one set of errors is lower beyond chance, by a rank test at the 5% level."""
    test = stats.mannwhitneyu(ours, theirs)
    lower = test.statistic < len(ours) * len(theirs) / 2
    return "level" if test.pvalue > 0.05 else "ahead" if lower else "behind"


def points(rows, score):
    tally = Counter()
    print("| Problem | Budget | Our median error | Best peer | Its error | We are |")
    for (name, budget), errors in sorted(by_cell(rows, score).items()):
        ours = errors.pop(OURS)
        peer = min(errors, key=lambda each: np.median(errors[each]))
        tally[word := verdict(ours, errors[peer])] += 1
        tally["behind all"] += all(verdict(ours, each) == "behind" for each in errors.values())
        print(
            f"| {name} | {budget:,.0f} | {np.median(ours):.3g} | {peer} | "
            f"{np.median(errors[peer]):.3g} | {word} |"
        )
    print(dict(tally))


def report(rows):
    points(rows, "point")
    points(rows, "calls")
    for (name, budget), errors in by_cell(rows, "energy").items():
        totals = (f"{who} {np.sqrt(np.mean(each**2)):.3g}" for who, each in errors.items())
        print(f"{name}, {budget:,.0f} shots, rms error of the reported energy:", ", ".join(totals))


def draw(rows, path):
    from matplotlib.figure import Figure

    cells = by_cell(rows, "point")
    raced = [row for row in rows if row["score"] == "point" and not row["problem"].endswith(BARE)]
    names = list(dict.fromkeys(row["problem"] for row in raced))
    peers = list(dict.fromkeys(row["optimizer"] for row in raced if row["optimizer"] != OURS))
    figure, lines = Figure(figsize=(10, 10.5), layout="constrained"), {}
    *panels, key = figure.subplots(4, 3).flat
    for name, axes in zip(names, panels, strict=True):
        budgets = [budget for problem, budget in cells if problem == name]
        for optimizer in cells[name, budgets[0]]:
            errors = [cells[name, budget][optimizer] for budget in budgets]
            low, median, high = np.percentile(errors, [25, 50, 75], axis=1)
            ours = optimizer == OURS
            color = "k" if ours else f"C{peers.index(optimizer)}"
            style = {"color": color, "lw": 2.5 if ours else 1, "zorder": 2 + ours}
            (lines[optimizer],) = axes.loglog(budgets, median, "o-", ms=3, **style)
            axes.fill_between(budgets, low, high, color=color, alpha=0.25 if ours else 0.1, lw=0)
        axes.set_xticks(
            budgets, [f"{b / 1e6:g}M" if b >= 1e6 else f"{b / 1e3:g}k" for b in budgets]
        )
        axes.set_xticks([], minor=True)
        unit = "mHa" if name in MOLECULES else "thousandths"
        axes.set(title=name, xlabel="shots", ylabel=f"error ({unit})")
    key.axis("off")
    order = [OURS, *peers]
    key.legend([lines[each] for each in order], order, loc="center", title="median and middle half")
    figure.savefig(path, dpi=90)
