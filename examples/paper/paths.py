"""Pictures of chains' paths."""

import numpy as np
from matplotlib.figure import Figure

# Each sampler's colour. The later ones are drawn on top.
DRAWN_SAMPLERS = {"auto": "0.75", "Algorithm 2, collapsed": "C1", "Algorithm 2": "C0"}


def plot_paths(rows, title):
    """``rows`` maps a label to its paths by sampler and its true value."""
    figure = Figure(figsize=(9, 1 + 1.5 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), 2, sharex="col", squeeze=False)
    for (whole, late), (label, (paths, truth)) in zip(axes, rows.items(), strict=True):
        for sampler, path in paths.items():
            iterations, half = np.arange(1, len(path) + 1), len(path) // 2
            style = {"color": DRAWN_SAMPLERS[sampler], "linewidth": 0.8, "label": sampler}
            whole.semilogx(iterations, path, **style)
            late.plot(iterations[half:], path[half:], **style)
        whole.set_ylabel(label)
        for panel in (whole, late):
            panel.axhline(truth, color="black", linestyle="--", linewidth=1, label="truth")
    axes[-1, 0].set_xlabel("iteration (log scale)")
    axes[-1, 1].set_xlabel("iteration (second half)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(title)
    return figure
