"""Price zones from store coordinates, and the virtual store of each postal code (section 3).

Places are points on the unit sphere, where straight-line distance orders pairs as the great circle does.
"""

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.spatial import KDTree

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.parameters import Parameters

ONLINE_ONLY = "online-only"
EARTH_KM = 6371.0
_MOST_ZONES = 50
_NEARLY = 0.05  # a silhouette score within this of the best counts as nearly as good
_STORES_A_ZONE = (3, 60)  # the range within which the number of zones is chosen


class ZoneSettings(Parameters):
    """How price zones are formed for a retailer that has none of its own."""

    count: int | None = Field(None, ge=1)
    """The number of zones. By default, that which separates the stores best, up to 50."""
    reach_km: float = Field(80, gt=0)
    """Online orders from further than this from any store go to the online-only zone."""


def zone_stores(
    stores: pd.DataFrame, settings: ZoneSettings, earlier: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return `stores` (store_id, latitude, longitude and optionally zone_id) with a zone for each.

    The retailer's own zones are kept. So are the `earlier` ones (store_id, zone_id) unless another count is
    asked for, because clustering again would move stores between zones whenever one opens. Any other store
    joins the zone of its nearest store. If no store has a zone, they are clustered.
    """
    stores = stores.sort_values("store_id", ignore_index=True)
    points = _points(stores)
    zones = stores.reindex(columns=["zone_id"])["zone_id"].astype(object)
    if zones.isna().all() and earlier is not None and settings.count in (None, earlier["zone_id"].nunique()):
        zones = stores["store_id"].map(earlier.set_index("store_id")["zone_id"]).astype(object)
    known = zones.notna().to_numpy()
    if not known.any():
        return stores.assign(zone_id=[f"Z{label + 1:02d}" for label in _cluster(points, settings.count)])
    if not known.all():
        zones[~known] = zones[known].to_numpy()[KDTree(points[known]).query(points[~known])[1]]
    return stores.assign(zone_id=zones)


def zone_postal_codes(codes: pd.DataFrame, stores: pd.DataFrame, settings: ZoneSettings) -> pd.DataFrame:
    """`codes` (postal_code, latitude, longitude), each in the zone of its nearest store, if that is near."""
    points, sites = _points(codes), _points(stores)
    placed, sited = np.isfinite(points).all(axis=1), np.isfinite(sites).all(axis=1)
    zones = np.full(len(codes), ONLINE_ONLY, dtype=object)
    if placed.any() and sited.any():
        chord, nearest = KDTree(sites[sited]).query(points[placed])
        near = 2 * EARTH_KM * np.arcsin(np.minimum(chord / 2, 1)) <= settings.reach_km
        zones[placed] = np.where(near, stores["zone_id"].to_numpy()[sited][nearest], ONLINE_ONLY)
    return codes.assign(zone_id=zones)


def _points(places: pd.DataFrame) -> FloatArray:
    north, east = np.radians(places[["latitude", "longitude"]].to_numpy(float)).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _cluster(points: FloatArray, count: int | None) -> IntArray:
    """Labels, numbered in the order of their first store."""
    from sklearn.cluster import (
        KMeans,  # late: it takes half a second, and most retailers have their own zones
    )
    from sklearn.metrics import silhouette_score

    sites = len(np.unique(points, axis=0))
    fewest = min(max(2, sites // _STORES_A_ZONE[1]), _MOST_ZONES)
    most = min(sites // _STORES_A_ZONE[0], _MOST_ZONES)
    counts = [min(count, sites)] if count else list(range(fewest, most + 1)) or [sites]
    options = [KMeans(k, n_init=5, random_state=0).fit_predict(points) for k in counts]
    if len(options) > 1:
        # One distant region makes a coarse split score best, so the finest split that scores nearly as well
        # is chosen.
        scores = np.array(
            [silhouette_score(points, labels, sample_size=3000, random_state=0) for labels in options]
        )
        options = [options[np.flatnonzero(scores >= scores.max() - _NEARLY)[-1]]]
    return pd.factorize(options[0])[0].astype(np.int64)
