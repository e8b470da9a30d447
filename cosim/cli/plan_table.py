"""The result of ``cosim plan`` for the terminal."""

from rich.console import Group, RenderableType

from cosim.cli.tables import columns, facts
from cosim.cli.terminal import Fields
from cosim.common.currency import currency_sign
from cosim.common.phrases import figure

_STREAMS = {
    "revenue": "Regulation",
    "energy_revenue": "Energy",
    "stored_energy_value": "Stored",
    "cost": "Cost",
    "profit": "Profit",
}


def plan(fields: Fields) -> RenderableType:
    coin, months = currency_sign(fields["currency"]), fields["months"]
    rows = [
        [label, *(figure(totals[name]) for name in _STREAMS)]
        for label, totals in (months | ({"All": fields} if len(months) > 1 else {})).items()
    ]
    parts: list[RenderableType] = [*fields["verdict"], "", columns((coin, *_STREAMS.values()), rows), ""]
    if limits := fields["feeder"]["limits"]:
        rows = [
            [each["microgrid"], each["limit"], figure(each["binding_h"], ",.1f"), figure(each["lost_profit"])]
            for each in limits
        ]
        parts += [columns(("Microgrid", "Limit", "Binds for h", f"Loses {coin}"), rows, words=(0, 1)), ""]
    lines = {"Schedule": fields["files"][0]}
    if (cycles := fields["equivalent_full_cycles"]) is not None:
        lines = {"Batteries": f"{cycles:,.1f} equivalent full cycles"} | lines
    return Group(*parts, facts(lines))
