"""Find the bridge toll that raises the most, for drivers with two values of time."""

import polars as pl

import tapflow as tf

network, demand = tf.datasets.load("example")
bridge = network.links.filter(pl.col("name") == "Toll Bridge")["link_id"]


def drivers(name: str, share: float, value_per_hour: float) -> tf.Demand:
    # Times are in minutes, so the factor is the minutes that one unit of money is worth.
    return tf.Demand(demand.scaled(share).trips, name=name, toll_factor=60 / value_per_hour)


def summary(result: tf.Result) -> dict[str, float]:
    crossing = result.links.filter(pl.col("link_id").is_in(bridge.to_list()))
    totals = result.totals()
    return {
        "business": float(crossing["flow_business"].sum()),
        "leisure": float(crossing["flow_leisure"].sum()),
        "revenue": float(totals["toll_revenue"].sum()),
        "vehicle_hours": float(totals["vehicle_time"].sum()) / 60,
    }


classes = [drivers("business", 0.3, value_per_hour=45), drivers("leisure", 0.7, value_per_hour=12)]
scenarios = {
    toll: (network.with_links({"link_id": bridge, "toll": [toll] * len(bridge)}), classes)
    for toll in (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 12.0)
}

rows = []
for toll, outcome in tf.assign_many(scenarios, reduce=summary):
    if isinstance(outcome, Exception):
        raise outcome
    rows.append({"toll": toll, **outcome})

study = pl.DataFrame(rows).sort("toll")
print("Vehicles on the bridge by class, with revenue and the town's travel time:")
print(study.with_columns(pl.exclude("toll").round()))
print(f"Revenue is highest at a toll of {study.sort('revenue')['toll'][-1]}.")
