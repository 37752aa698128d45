"""A section along a track, above its standard error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xfpca.pipeline.plot_track import Track
from xfpca.pipeline.plot_view import View
from xfpca.plot import geography, maps, meshes, style, text
from xfpca.plot.axes import cell_edges, level_axis


def both(view: View, track: Track, axes: list[Axes] | None, given: Mapping[str, Any]) -> tuple[QuadMesh, QuadMesh]:
    above, below = axes or pyplot.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")[1]
    subject, is_signed = view.state.subject, track.part == "anomaly"
    x, y = cell_edges(track.distance, "linear"), cell_edges(track.levels, subject.scale)
    label = text.of_values(subject, "{} anomaly" if is_signed else "{}", meshes.BAR_LINE)
    usual = meshes.centred(meshes.largest(np.abs(track.estimate))) if is_signed else meshes.unsigned(view)
    estimate = meshes.coloured(above, x, y, track.estimate, label, usual, given)
    label, bars = text.with_units("standard error", subject.units_of("estimate")), given.keys() & {"add_colorbar"}
    usual = {"cmap": style.ERRORS, "vmin": 0}
    error = meshes.coloured(below, x, y, track.error, label, usual, {name: given[name] for name in bars})
    for ax in (above, below):
        if track.floor is not None:
            meshes.floor(ax, view, x, y, np.nan_to_num(track.floor))
        level_axis(ax, subject, track.levels)
    digits = max(1, int(np.ceil(np.log10(1000 / track.distance[-1]))))  # so that the ends of a short track differ
    ends = (
        f"{geography.degrees(round(north, digits), sides='SN')} {geography.degrees(round(east, digits), sides='WE')}"
        for north, east in track.degrees[[0, -1]]
    )
    what = "From {} to {}".format(*ends) + (f", {track.part}" if track.part else "")
    text.title(above, maps.dated(view, what, track.time, ", "))
    for ax in [below] if above.get_shared_x_axes().joined(above, below) else [above, below]:
        ax.set_xlabel("distance along the track [km]")
    return estimate, error
