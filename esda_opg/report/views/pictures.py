"""The page's pictures. They are PNG images, so their size does not grow with the map."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...engine.arrays import Array, Sparse

MOST_SHAPES, MOST_LINKS = 20_000, 150_000  # past these, dots stand for shapes and links are thinned
INK, ISLAND = "#27567f", "#c2410c"


def pictures(rows: Any, links: Sparse) -> list[tuple[str, str]]:
    """Captions and base64 images. Raises ImportError without matplotlib."""
    from matplotlib.figure import Figure

    found = []
    for caption, draw in _plan(rows, links):
        figure, file = Figure(figsize=(6, 4.4), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(file, format="png", dpi=125, facecolor="white")
        found.append((caption, base64.b64encode(file.getvalue()).decode()))
    return found


def _plan(rows: Any, links: Sparse) -> list[tuple[str, Callable[[Any], None]]]:
    moran = (
        "Moran scatter plot: each least-squares residual against its neighbours'. A rising line "
        "means that neighbours err alike.",
        partial(_moran, rows["residual"].to_numpy(), rows["residual_lag"].to_numpy()),
    )
    units, shares, when = rows, rows["share_error"].to_numpy(), ""
    if "period" in rows:  # rows go period by period, and the first column numbers the units
        last = rows.groupby(rows.columns[0], sort=False)
        order = np.argsort(last["unit_number"].first().to_numpy())
        units, shares = (
            rows.loc[last["unit_number"].tail(1).index],
            last["share_error"].sum().to_numpy()[order],
        )
        units, when = units.sort_values("unit_number"), ", in each unit's last period"
    shapes = _Map.of(units)
    if shapes is None:
        counts = partial(_neighbours, np.diff(links.indptr))
        return [("How many neighbours the units have.", counts), moran]
    return [
        (
            "The weights: a line for each link, and a red ring for each island.",
            partial(shapes.links, links),
        ),
        (
            f"Least-squares residuals{when}: red is higher than predicted.",
            partial(shapes.values, units["residual"].to_numpy()),
        ),
        (
            "Each unit's share of the error test's z value: red units look like their neighbours.",
            partial(shapes.values, shares),
        ),
        moran,
    ]


class _Map:
    def __init__(self, geometry: Any) -> None:
        import shapely

        from ...inputs.weights.building.locations import Locations, unwrapped

        places = Locations(geometry)
        self._kept, self._aspect = places.kept, 1.0
        self._points = np.full((len(geometry), 2), np.nan)
        self._points[places.kept] = centres = places.centres.copy()
        if places.in_degrees:
            self._points[places.kept, 0] = unwrapped(centres[:, 0] - 360 * (centres[:, 0] > 180))
            self._aspect = 1 / max(np.cos(np.radians(centres[:, 1].mean())), 0.2)
        parts, owners = shapely.get_parts(places.shapes[: MOST_SHAPES + 1], return_index=True)
        self._rings, self._owners = [], owners[:0]
        if len(places.shapes) <= MOST_SHAPES and (shapely.get_type_id(parts) == 3).all():
            rings = shapely.get_exterior_ring(parts)
            order = np.argsort(-shapely.area(shapely.polygons(rings)))  # enclaves on top
            self._rings, self._owners = (
                [shapely.get_coordinates(r) for r in rings[order]],
                places.kept[owners[order]],
            )
        for ring, owner in zip(self._rings, self._owners, strict=True):
            if places.in_degrees and np.ptp(self._points[places.kept, 0]) < 270:
                ring[:, 0] += 360 * np.round((self._points[owner, 0] - ring[:, 0].mean()) / 360)
        self._dot = float(np.clip(90_000 / len(geometry), 0.5, 45))

    @classmethod
    def of(cls, rows: Any) -> "_Map | None":
        geometry = rows.geometry if hasattr(rows, "active_geometry_name") else None
        return (
            None
            if geometry is None or (geometry.isna() | geometry.is_empty).all()
            else cls(geometry)
        )

    def _finish(self, ax: Any) -> None:
        ax.set_aspect(self._aspect)
        ax.autoscale_view()
        ax.set_axis_off()

    def _polygons(self, ax: Any, **style: Any) -> Any:
        from matplotlib.collections import PolyCollection

        width = min(0.5, 15 / np.sqrt(len(self._rings)))
        return ax.add_collection(
            PolyCollection(self._rings, edgecolors="0.6", linewidths=width, **style)
        )

    def links(self, matrix: Sparse, ax: Any) -> None:
        chosen = np.arange(0, matrix.nnz, -(-matrix.nnz // MOST_LINKS))
        ends = np.searchsorted(matrix.indptr, chosen, "right") - 1, matrix.indices[chosen]
        path = np.stack(
            [*(self._points[end] for end in ends), np.full((len(chosen), 2), np.nan)], 1
        )
        if self._rings:
            self._polygons(ax, facecolors="#f1f3f5")
        for part in np.array_split(
            path, -(-len(path) // 5000)
        ):  # a long path overflows the renderer
            ax.plot(*part.reshape(-1, 2).T, color=INK, linewidth=min(0.8, 40 / np.sqrt(len(path))))
        if len(self._points) <= 2000:
            ax.scatter(*self._points.T, s=self._dot / 5, color=INK, linewidths=0)
        islands = self._points[np.diff(matrix.indptr) == 0]
        ax.scatter(*islands.T, s=70, facecolors="none", edgecolors=ISLAND, linewidths=1.6, zorder=3)
        self._finish(ax)

    def values(self, values: Array, ax: Any) -> None:
        values = np.nan_to_num(values)
        limit = (
            np.quantile(np.abs(values), 0.99) or 1
        )  # so that one unit does not wash out the others
        if self._rings:
            drawn = self._polygons(ax, array=values[self._owners], cmap="RdBu_r")
        else:
            order, edge = np.argsort(np.abs(values)), 0.3 * (len(values) < 2000)
            drawn = ax.scatter(
                *self._points[order].T,
                c=values[order],
                s=self._dot,
                cmap="RdBu_r",
                edgecolors="0.5",
                linewidths=edge,
            )
        drawn.set_clim(-limit, limit)
        ax.figure.colorbar(drawn, ax=ax, shrink=0.7, extend="both")
        self._finish(ax)


def _moran(residuals: Array, lagged: Array, ax: Any) -> None:
    step = -(-len(residuals) // 100_000)
    size, alpha = np.clip(6000 / len(residuals), 2, 25), np.clip(1500 / len(residuals), 0.15, 0.8)
    ax.scatter(residuals[::step], lagged[::step], s=size, color=INK, alpha=alpha, linewidths=0)
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.6", linewidth=0.6)
    if squares := residuals @ residuals:
        slope = residuals @ lagged / squares
        ax.axline((0, 0), slope=slope, color=ISLAND, label=f"slope {slope:.3f}")
        ax.legend(framealpha=0.9)
    ax.set(xlabel="residual", ylabel="spatial lag of the residuals")
    ax.spines[["top", "right"]].set_visible(False)


def _neighbours(counts: Array, ax: Any) -> None:
    edges = np.arange(-0.5, counts.max() + 1) if counts.max() < 60 else 40
    ax.hist(counts, edges, color=INK, rwidth=0.9)
    ax.set(xlabel="neighbours", ylabel="units")
    ax.spines[["top", "right"]].set_visible(False)
