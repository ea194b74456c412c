"""Rank links by how much travel time their closure would cost."""

import polars as pl

import tapflow as tf

network, demand = tf.datasets.load("example")
base = tf.assign(network, demand)


def impact(result: tf.Result) -> dict[str, float]:
    """All that is kept of each result."""
    minutes = result.totals()["vehicle_time"][0] - base.totals()["vehicle_time"][0]
    stranded = result.unassigned.filter(reason="unreachable")["demand"].sum()
    return {"extra_hours": minutes / 60, "stranded_trips": float(stranded)}


links = network.links
is_connector = pl.any_horizontal(pl.col("from_node", "to_node").is_in(network.centroids))
roads = links.filter(~is_connector)
closures = {link: (network.without_links([link]), demand) for link in roads["link_id"]}

rows = []
for link, outcome in tf.assign_many(closures, warm_start=base, unreachable="skip", reduce=impact):
    if isinstance(outcome, Exception):
        print(f"Closing link {link} failed: {outcome}")
    else:
        rows.append({"link_id": link, **outcome})

# Stranded trips take no time at all, so they are ranked first instead of counting as a saving.
ranking = (
    roads.select("link_id", "name", "from_node", "to_node")
    .join(pl.DataFrame(rows), on="link_id")
    .sort("stranded_trips", "extra_hours", descending=True)
)
print(f"The costliest of {ranking.height} closures:")
print(ranking.head(8).with_columns(pl.col("extra_hours", "stranded_trips").round(1)))
