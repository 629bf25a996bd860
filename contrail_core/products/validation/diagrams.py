"""Draw the models' curves: hits against false alarms, ContrailBench's, and the reliability diagram."""

import pandas as pd
from matplotlib.figure import Figure

from contrail_core.maps.plots import NotebookFigure
from contrail_core.products.wording import printable

_CURVES = (
    ("false_alarm_rate", "hit_rate", "ROC", "false-alarm rate", "hit rate"),
    (
        "distance_share",
        "bench_hit_rate",
        "ContrailBench",
        "share of the watched distance",
        "hit rate over observed cells",
    ),
)
_FEWEST_STRETCHES = 20  # of a point that is filled in the reliability diagram


def draw_curves(models: pd.DataFrame, curves: pd.DataFrame, reliability: pd.DataFrame) -> Figure:
    """A dot is a model at its own threshold. The diagonal is chance, or in the last panel perfect reliability."""
    panels = len(_CURVES) + (len(reliability) > 0)
    figure = NotebookFigure(figsize=(4 * panels, 4.8 + 0.2 * (len(models) // panels)), layout="constrained")
    all_axes, dots = figure.subplots(1, panels), {}
    for axes in all_axes:
        axes.plot([0, 1], [0, 1], ":", color="grey")
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        axes.grid(alpha=0.3)
    for number, model in models.iterrows():
        name, style = model["model"], {"color": f"C{number}", "clip_on": False}
        own, bins = curves[curves["model"] == name], reliability[reliability["model"] == name]
        for axes, (x, y, title, x_label, y_label) in zip(all_axes, _CURVES, strict=False):
            axes.plot([0, *own[x]], [0, *own[y]], linewidth=1.2, **style)
            dots[printable(name)] = axes.scatter(model[x], model[y], zorder=3, **style)
            axes.set(title=title, xlabel=x_label, ylabel=y_label)
        if len(bins):
            points = bins["mean_probability"], bins["observed_frequency"]
            fills = [style["color"] if count >= _FEWEST_STRETCHES else "white" for count in bins["stretches"]]
            all_axes[-1].plot(*points, linewidth=1.2, **style)
            all_axes[-1].scatter(*points, facecolors=fills, zorder=3, **style)
            title = f"Reliability (hollow: under {_FEWEST_STRETCHES} stretches)"
            all_axes[-1].set(title=title, xlabel="forecast probability", ylabel="observed frequency")
    legend = figure.legend(dots.values(), dots, loc="outside lower center", ncols=panels, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
