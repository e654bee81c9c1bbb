"""Random product groups for the planner's tests and benchmark."""

import numpy as np
import pandas as pd

from shelfwise.clearance.group import GroupDemand


def random_group(seed, clusters, prices, weeks, per_cluster=4, current=None):
    """Articles, their demand and a ladder."""
    random = np.random.default_rng(seed)
    count, lag = clusters * per_cluster, 0.3
    regular = (np.geomspace(80, 20, clusters).round() - 0.01).repeat(per_cluster)
    current = regular if current is None else np.repeat(current, per_cluster).astype(float)
    article = np.arange(count).repeat(8)
    on_hand = random.integers(1, 7, len(article))
    copies = random.integers(1, 12, clusters).repeat(per_cluster * 8)
    stock = np.bincount(article, on_hand * copies)
    weights = random.gamma(4, size=len(article))
    weights /= np.bincount(article, weights * copies)[article]
    appeal = random.normal(0, 0.3, clusters).repeat(per_cluster) + random.normal(0, 0.4, count)
    log_rate = np.log(0.4 * stock / (7 * weeks)) + appeal
    demand = GroupDemand(
        regular_price=regular,
        base=(1 - lag) * log_rate[:, None] - 0.03 * np.arange(weeks),
        exposure=np.full(weeks, 7.0),
        elasticity=np.full(weeks, -random.uniform(1.2, 2.0)),
        broken=np.full(weeks, 0.3),
        threshold=0.5 * stock,
        lag=lag,
        ageing=-0.05,
        last_log_rate=log_rate,
        last_price=current,
        price_age=2 * (current < regular),
        article=article,
        weights=weights,
        on_hand=on_hand,
        copies=copies,
    )
    names = [f"A{i}" for i in range(count)]
    articles = pd.DataFrame({"article_id": names, "regular_price": regular, "current_price": current})
    return articles, demand, np.geomspace(6, 60, prices).round(1) - 0.01
