import numpy as np
import pandas as pd

from shelfwise.omnichannel.zones import ONLINE_ONLY, ZoneSettings, zone_postal_codes, zone_stores

CENTRES = [(-17, 180), (70, 20), (70, 30), (0, 0)]  # the first straddles the date line


def chain():
    rng = np.random.default_rng(0)
    places = np.repeat(CENTRES, 8, axis=0) + rng.normal(0, 0.2, (32, 2))
    east = (places[:, 1] + 180) % 360 - 180
    return pd.DataFrame(
        {"store_id": [f"S{n:02d}" for n in range(32)], "latitude": places[:, 0], "longitude": east}
    )


def test_clusters_are_found_by_true_distance_in_any_row_order():
    zoned = zone_stores(chain().sample(frac=1, random_state=1), ZoneSettings())
    assert list(zoned["zone_id"]) == list(np.repeat(["Z01", "Z02", "Z03", "Z04"], 8))


def test_a_new_store_joins_its_nearest_and_moves_no_other():
    earlier = zone_stores(chain(), ZoneSettings())
    grown = pd.concat([chain(), pd.DataFrame([{"store_id": "A", "latitude": 10, "longitude": 0}])])
    assert list(zone_stores(grown, ZoneSettings(), earlier)["zone_id"]) == ["Z04", *earlier["zone_id"]]
    assert zone_stores(grown, ZoneSettings(count=2), earlier)["zone_id"].nunique() == 2


def test_the_reach_is_in_kilometres_at_any_latitude():
    stores = pd.DataFrame(
        {"store_id": ["n", "e"], "latitude": [70, 0], "longitude": 0.0, "zone_id": ["N", "E"]}
    )
    codes = pd.DataFrame({"postal_code": list("abc"), "latitude": [70, 0, np.nan], "longitude": 2.0})
    zoned = zone_postal_codes(codes, zone_stores(stores, ZoneSettings()), ZoneSettings(reach_km=80))
    assert list(zoned["zone_id"]) == [
        "N",
        ONLINE_ONLY,
        ONLINE_ONLY,
    ]  # two degrees are 76 km there, and 222 here
