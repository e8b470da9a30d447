"""Results as tables for the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table

from cosim.cli.terminal import Fields
from cosim.common.phrases import counted, figure, money, price_label
from cosim.reports.kinds import charge_lines, kind_table


def columns(headers: Iterable[str], rows: Iterable[Iterable[str]], words: Iterable[int] = (0,)) -> Table:
    """A table of figures. The columns numbered in ``words`` hold text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, header in enumerate(headers):
        table.add_column(header, justify="left" if number in words else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def facts(lines: dict[str, str]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in lines.items():
        table.add_row(label, text)
    return table


def bids(fields: Fields) -> RenderableType:
    rows = (
        (
            name,
            way,
            figure(bid["capacity_mw"], ",.3f"),
            figure(bid["mileage_mw"], ",.1f"),
            figure(bid["capacity_price"]),
            bid["limited_by"],
        )
        for name, both in fields["microgrids"].items()
        for way, bid in both.items()
    )
    warnings = [
        f'Warning: the {way} bid of "{name}" would fail in AC: {bid["fails_in_ac"]}. Set network_model = "ac".'
        for name, both in fields["microgrids"].items()
        for way, bid in both.items()
        if bid["fails_in_ac"]
    ]
    return Group(
        columns(("Microgrid", "", "MW", "Mileage MW", "$/MW/h", "Limited by"), rows, words=(0, 1, 5)), *warnings
    )


def scores(fields: Fields) -> RenderableType:
    from cosim.market.scores import PASS_SCORE  # it loads NumPy, which --help does not need

    def row(label: str, each: Fields) -> list[str]:
        parts = [each["classic"][name] for name in ("score", "correlation", "delay", "precision")]
        return [label, *(figure(value, ".4f") for value in (*parts, each["2025"]["score"]))]

    rows = [row(str(number), hour) for number, hour in enumerate(fields["hours"], 1)]
    verdict = "PASS" if fields["passed"] else "FAIL"
    return Group(
        columns(("Hour", "Classic", "Correlation", "Delay", "Precision", "2025"), [*rows, row("All", fields)]),
        "",
        f"{verdict}: the {fields['rules']} score is {fields['score']:.4f}, and {PASS_SCORE:g} is needed.",
    )


def _frequency(area: Fields) -> str:
    return f"lowest {figure(area['frequency_min_hz'], '.3f')} Hz, CPS1 {figure(area['cps1_percent'], '.0f')}%"


def _tracking(fields: Fields) -> str:
    tracking = fields["tracking"]
    text = f"score {figure(fields['score'], '.3f')}; {tracking['missed_steps']:,} of {fields['steps']:,} steps missed"
    if tracking["feasible_steps"]:
        text += (
            f"\nerror up to {figure(tracking['feasible_error_max_mw'], '.2g')} MW "
            f"on the {counted(tracking['feasible_steps'], 'request')} within reach"
        )
    if tracking["fallback_steps"]:
        text += f"\nin {tracking['fallback_steps']:,} steps an aggregator had no answer and made for its schedule"
    return text


def _ac(ac: Fields) -> str:
    loading = ac["loading_max_percent"]
    lines = [
        f"voltage {figure(ac['vm_min_pu'], '.3f')} to {figure(ac['vm_max_pu'], '.3f')} pu; "
        + ("lines unrated" if loading is None else f"loading up to {loading:.1f}%"),
        f"{ac['violation_steps']:,} flows out of limits: {ac['caused_violation_steps']:,} by the DERs' moves, "
        f"{figure(ac['baseline_violation_steps'], ',.0f')} by baselines",
        f"DC error up to {figure(ac['tie_error_max_mw'], '.3f')} MW at a tie, "
        f"{figure(ac['flow_error_max_mw'], '.3f')} MW on a line",
        f"{ac['checked_steps']:,} flows checked by pandapower, within {figure(ac['check_error_pu'], '.0e')} pu",
    ]
    if ac["overload_steps"]:
        lines.append(f"{ac['overload_steps']:,} flows with a line over its limit even in DC")
    if ac["unconverged_steps"]:
        lines.append(f"{ac['unconverged_steps']:,} flows did NOT converge")
    return "\n".join(lines)


def _kinds(fields: Fields) -> list[RenderableType]:
    if not fields["kinds"]:
        return []
    header, *rows = kind_table(fields["kinds"])
    return [columns(header, rows), ""]


def _run_summary(fields: Fields) -> RenderableType:
    keys = ("offer_mw", "award_mw", "shortage_mw", "capacity_price", "mileage_price")
    market = ((way, *(figure(mean[key]) for key in keys)) for way, mean in fields["market"].items())
    area, prices = fields.get("area"), price_label(fields["price_source"], fields["shortage_revenue"])
    gap = "" if fields["cost_gap"] is None else f" (gap {fields['cost_gap']:z.3%})"
    return Group(
        *fields["verdict"],
        "",
        f"{counted(len(fields['microgrids']), 'microgrid')}, {fields['steps']:,} steps over "
        f"{fields['duration_s'] / 60:,.1f} min, "
        f"method {fields['method']}, {fields['rules'].upper()}-style market"
        + ("" if fields["complete"] else ". INCOMPLETE: the run stopped early"),
        "",
        columns(("Mean", "Offered MW", "Awarded MW", "Short MW", "Capacity $/MW/h", "Mileage $/MW"), market),
        "",
        *_kinds(fields),
        facts(
            {
                "Tracking": _tracking(fields),
                "Cost": f"${fields['cost']:,.2f} against an optimum of ${fields['optimal_cost']:,.2f}{gap}",
                "Revenue": f"{money(fields['revenue'])} {prices}"
                f"\ncapacity {money(fields['capacity_revenue'])}, mileage {money(fields['mileage_revenue'])}",
                **({"Charge": "\n".join(charge_lines(fields))} if fields["charge"] else {}),
                "AC": _ac(fields["ac"]),
                **(
                    {"Frequency": f"{_frequency(area)}; without the fleet {_frequency(area['without_fleet'])}"}
                    if area
                    else {}
                ),
                "Trace": fields["trace"],
            }
            | ({"Report": fields["report"]} if "report" in fields else {})
        ),
    )


def _estimate(statistic: Fields, spec: str) -> str:
    half = "" if statistic["high"] is None else f"\n± {statistic['high'] - statistic['mean']:{spec}}"
    return figure(statistic["mean"], spec) + half


def _study_summary(fields: Fields) -> RenderableType:
    shown = {"revenue": ",.2f", "cost": ",.2f", "score": ".4f", "shortfall_mwh": ",.3f", "missed_share": ".2%"}
    rows = []
    for case, settings in fields["cases"].items():
        broke = fields["rates"][case]["violation"]
        estimates = (_estimate(fields["metrics"][case][metric], spec) for metric, spec in shown.items())
        chance = f"{broke['count']} of {broke['trials']}\n{broke['low']:.0%} to {broke['high']:.0%}"
        rows.append((", ".join(map(str, settings.values())) or case, *estimates, chance))
    keys = ", ".join(next(iter(fields["cases"].values())))
    failed = [f"FAILED: {each['case']}, run {each['run']}: {each['error']}" for each in fields["failed"]]
    return Group(
        *fields["verdict"],
        "",
        f"{fields['runs']:,} of {len(rows) * fields['runs_per_case']:,} runs finished"
        f"{f', sweeping {keys}' * bool(keys)}. "
        "Means with 95% intervals:",
        "",
        columns(("Case", "Revenue $", "Cost $", "Score", "Short MWh", "Steps missed", "Runs out of limits"), rows),
        "",
        *failed[:10],
        *[f"and {len(failed) - 10} more failed runs"] * (len(failed) > 10),
        f"Study: {fields['study']}",
    )


def summary(fields: Fields) -> RenderableType:
    return _study_summary(fields) if "study" in fields else _run_summary(fields)


def _observed(rate: Fields | None) -> str:
    if rate is None:
        return ""
    if rate["trials"] == 1:
        return "always" if rate["count"] else "never"
    return f"{rate['rate']:.3g} ({rate['low']:.3g}, {rate['high']:.3g})"


def promises(fields: Fields) -> RenderableType:
    rows = []
    for name, each in fields["microgrids"].items():
        for way in ("up", "down"):
            if each[way] is None:
                rows.append((f"{name} {way}", "no bid", "", "", ""))
                continue
            dc, ac = each[way]["dc"] or {}, each[way]["ac"]
            capacity_risk, line_risk = f"{each['capacity_risk']:g}", f"{each['line_risk']:g}"
            rows.append(
                (f"{name} {way}", "capacity", capacity_risk, _observed(dc.get("capacity")), _observed(ac["capacity"]))
            )
            rows.append(("", "line", line_risk, _observed(dc.get("line")), _observed(ac["line"])))
            rows.append(("", "voltage", line_risk, "", _observed(ac["voltage"])))
    return Group(
        "How often each bid fails, with 95% intervals. A line at its limit has half its risk on that side.",
        "",
        columns(("Bid", "Fails on", "Risk", "Observed in DC", "Observed in AC"), rows, words=(0, 1)),
    )


def written(fields: Fields) -> RenderableType:
    return "\n".join(f"Wrote {file}" for file in fields["files"])


def _flat(fields: Fields, prefix: str = "") -> Iterable[tuple[str, str]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, bool):
            yield prefix + name, "yes" if value else "no"
        elif name != "notes" and value != "":
            yield (
                prefix + name,
                value if isinstance(value, str) else figure(value, ",.6g" if isinstance(value, float) else ",.0f"),
            )


def reading(fields: Fields) -> RenderableType:
    return facts(dict(_flat(fields)))
