import numpy as np
import pandas as pd
import pytest
from markets import fleet, ideal, said
from pytest import approx

import cosim
from cosim.market.channel import Channel, paid_mwh

STEP_MW = np.repeat([0.0, 27, 0], [400, 600, 400])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_worked_example(sign):
    def verdict(share):
        return Channel().judge(sign * STEP_MW, sign * share * STEP_MW).toward(sign)

    whole, most = verdict(1), verdict(0.8)
    assert whole.edges_mw.low[400 + np.array([30, 31, 165, 300])] == approx([0, 0.1, 13.5, 27])
    assert (paid_mwh(whole), whole.short_mw.sum()) == approx((4.5, 0))
    assert (paid_mwh(most), most.short_mw.sum() / 3600, most.charged_mw.sum() / 3600) == approx(
        (3.6, 0.36092, 0.35790), abs=5e-6
    )


def plain_channel(s, y):
    """The upward rules, one second at a time: the edges, and the shortfall that counts."""
    s, upper, lower, short, rows = [0.0] * 301 + list(s), 0.0, 0.0, [], []
    for t in range(301, len(s)):
        recent, older = s[t - 31 : t + 1], s[t - 301 : t - 30]
        upper = max(max(recent), upper - round(max(1, abs(max(older) - max(recent))) / 270, 3))
        lower = min(min(recent), lower + round(max(1, abs(min(older) - min(recent))) / 270, 3))
        accepted = min(y[t - 301], upper) if y[t - 301] > 0 and upper > 0 else 0
        short.append(max(0, 0.95 * lower - accepted) if lower > 0 else 0)
        rows.append((lower, upper, short[-1] * (sum(each > 1e-9 for each in short[-300:]) > 15)))
    return np.transpose(rows)


@pytest.mark.parametrize("seed", range(4))
def test_the_channel_matches_a_plain_one_however_it_is_cut(seed):
    rng = np.random.default_rng(seed)
    s = np.repeat(rng.normal(0, 10.0 ** (seed - 1), 15), rng.integers(1, 500, 15))
    y = s * np.repeat(rng.uniform(0.5, 1.3, len(s)), 20)[: len(s)]
    channel, cuts = Channel(), np.unique(rng.integers(1, len(s), 9))
    parts = [channel.judge(*part) for part in zip(np.split(s, cuts), np.split(y, cuts), strict=True)]
    for sign in (1, -1):
        found = np.hstack([[*each.toward(sign).edges_mw, each.toward(sign).charged_mw] for each in parts])
        assert found == approx(plain_channel(sign * s, sign * y), abs=1e-8)


def test_ten_megawatts_at_fifteen_for_a_block(simulate, tmp_path):
    market = {"rules": "afrr", "prices": 15, "requirement_down_mw": 0}
    summary, _ = simulate(fleet(tmp_path, market, [ideal(10)], np.ones(240), step_s=60, scale_mw=10))
    assert (summary["revenue"], summary["currency"]) == (approx(600), "EUR")


def test_short_delivery_cuts_the_pay_by_its_size_and_time(simulate, tmp_path):
    slow = ideal(27, lag_s=400)
    summary, data = simulate(fleet(tmp_path, {"rules": "afrr", "prices": 15}, [slow], STEP_MW / 27, 1, 27))
    short_mwh = plain_channel(STEP_MW, data["agc/metered_mw"])[2].sum() / 3600
    assert short_mwh > 0.5
    assert summary["revenue"] == approx(15 * (2 * 27 * 1400 / 3600 - short_mwh))
    assert f"€{15 * short_mwh:.2f} was cut from its pay" in said(summary)


@pytest.mark.parametrize("period_s", [60, 900])
def test_a_run_scores_as_its_own_telemetry_does(simulate, tmp_path, period_s):
    market = {"rules": "afrr", "prices": 15, "period_s": period_s}
    summary, data = simulate(fleet(tmp_path, market, [ideal(lag_s=300)], "synthetic-rega", step_s=4))
    record = {"time_s": data["agc/time_s"], "request": data["agc/request_mw"], "response": data["agc/metered_mw"]}
    pd.DataFrame(record).to_csv(tmp_path / "t.csv", index=False)
    assert 0.99 > summary["score"] == approx(cosim.score(tmp_path / "t.csv", rules="afrr", assigned_mw=1)["score"])


def test_its_own_auction_pays_each_its_own_bid(simulate, tmp_path):
    experiment = fleet(tmp_path, {"rules": "afrr"}, [ideal(1, linear=4)], np.ones(360), scale_mw=1.5)
    experiment["microgrid"].append(experiment["microgrid"][0] | {"name": "dear", "der": [ideal(1, linear=10)]})
    summary, _ = simulate(experiment)
    assert [each["revenue"] for each in summary["microgrids"].values()] == approx([2 * 4, 2 * 0.5 * 10])
    assert summary["market"]["up"]["capacity_price"] == approx(6)


def test_scoring_telemetry(cli):
    pd.DataFrame({"time_s": range(1400), "setpoint_mw": STEP_MW, "actual_mw": 0.8 * STEP_MW}).to_csv(
        "t.csv", index=False
    )
    found = cosim.score("t.csv", rules="afrr", assigned_mw=27)
    assert (found["paid_up_mwh"], found["charged_up_mwh"], found["passed"]) == (approx(3.6), approx(0.3579), False)
    for request_mw in (STEP_MW, STEP_MW + 27, 27 + 0 * STEP_MW):
        response_mw = 27 + (STEP_MW if np.ptp(request_mw) else request_mw)
        pd.DataFrame({"time_s": range(1400), "setpoint_mw": request_mw, "actual_mw": response_mw}).to_csv(
            "b.csv", index=False
        )
        assert cosim.score("b.csv", rules="afrr", assigned_mw=27, baseline_mw=27)["score"] == 1
    assert "FAIL: the afrr score is 0.8" in cli("score", "t.csv", "--rules", "aFRR").stdout
