"""Each publisher's form as a small file of our own, and the real files against their known values."""

import gzip

import pandas as pd
import pytest
from feeders import real_file
from pytest import approx
from timed_files import market, times, write

import cosim
from cosim import InputError

TENDERS = "DATE_FROM;DATE_TO;TYPE_OF_RESERVES;PRODUCT;"
BLOCKS = [f"{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4)]


def hourly(prices, hours):
    return prices.means(3600.0 * pd.RangeIndex(hours + 1).to_numpy()).tolist()


def capacity(path, hours, rules, start=None, **keys):
    """Up and down, by the hour."""
    data = market(hours, start, rules=rules, prices={"source": str(path), **keys})
    return [hourly(each, hours) for each in data.prices.capacity]


def energy(path, hours, start=None, **keys):
    return hourly(market(hours, start, energy_prices={"source": str(path), **keys}).energy_prices, hours)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("pjm_reserve_market_results_2024-08.csv", {}, {"capacity": (8928, "29.90"), "mileage": (8928, "0.67")}),
        ("pjm_reg_market_results_2023-04.csv", {}, {"regd_hourly": (719, "32.64"), "rega_hourly": (719, "5.99")}),
        ("pjm_regulation_2022-07.xlsx", {}, {"capacity": (744, "51.94626"), "mileage": (744, "1.45055")}),
        ("pjm_lmp_2022-07.xlsx", {}, {"energy": (744, "86.47722")}),
        (
            "caiso_2023-2025.csv.gz",
            {"location": "TH_SP15_GEN-APND"},
            {"capacity_up": (25_944, "5.75811"), "capacity_down": (25_944, "8.29681")},
        ),
        ("aFRR2025.csv", {}, {"capacity_up": (2190, "17.95784"), "capacity_down": (2190, "15.64738")}),
        ("smard_2024.csv", {}, {"energy": (8784, "78.51203")}),
    ],
)
def test_real_files(name, keys, expected):
    found = cosim.prices(real_file(f"prices/{name}"), **keys)["series"]
    for series, (rows, mean) in expected.items():
        assert (found[series]["rows"], f"{found[series]['mean']:.{len(mean.partition('.')[2])}f}") == (rows, mean)


def test_real_blocks_negative_prices_and_a_gap(cli):
    fcr = real_file("prices/RESULT_OVERVIEW_CAPACITY_MARKET_FCR_2023-10-24_2023-10-24.xlsx")
    assert cosim.prices(fcr)["series"]["capacity"]["first"] == [52.95, 54.00, 47.44, 64.08, 53.00, 46.80]
    assert "EUR/MW/block" in cli("prices", fcr).stdout
    assert cosim.prices(real_file("prices/smard_2024.csv"))["series"]["energy"]["min"] == -135.45
    with pytest.raises(InputError, match="a gap of 259,200 s"):
        capacity(real_file("prices/caiso_2023-2025.csv.gz"), 96, "caiso", "2025-04-06")


@pytest.mark.parametrize("mileage", ["performance_clearing_price", "mileage_clearing_price"])
def test_data_miners_new_feed(tmp_path, mileage):
    header = f"datetime_beginning_ept,area,reserve_quantity,market_clearing_price,capability_clearing_price,{mileage}"
    rows = (f"{t:%m/%d/%Y %I:%M:%S %p},PJM_RTO,750,99,{t.minute},2" for t in times("2025-10-01", 12, "5min"))
    prices = market(1, rules="pjm-2025", prices=str(write(tmp_path, header, rows))).prices
    assert (hourly(prices.capacity.up, 1), hourly(prices.mileage.up, 1)) == ([27.5], [2])


LMPS = """datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,\
system_energy_price_rt,total_lmp_rt,row_is_current
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,1,21,True
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,1,999,False
11/3/2024 6:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,1,999,False
11/3/2024 6:00:00 AM,11/3/2024 1:00:00 AM,1,PJM-RTO,1,-22,True
11/3/2024 5:00:00 AM,11/3/2024 1:00:00 AM,51291,AECO,1,31,True
11/3/2024 6:00:00 AM,11/3/2024 1:00:00 AM,51291,AECO,1,32,True"""


def test_superseded_rows_and_several_nodes(tmp_path):
    path = write(tmp_path, LMPS)
    assert energy(path, 2, location="pjm-rto") == [21, -22]
    assert energy(path, 2, location=51291) == [31, 32]
    with pytest.raises(InputError, match=r"differ between PJM-RTO, AECO. Choose one with location"):
        energy(path, 2)
    with pytest.raises(InputError, match=r'no prices for location = "BGE". It has PJM-RTO, AECO'):
        energy(path, 2, location="BGE")


def test_a_location_that_changes_its_name_is_one_series(tmp_path):
    assert energy(write(tmp_path, "time,area,price", "00:00,PJM,1", "01:00,PJM_RTO,2"), 2) == [1, 2]


@pytest.mark.parametrize("long", [False, True])
def test_gridstatus(tmp_path, long):
    start = times("2024-03-10 01:00", 2, zone="America/Los_Angeles")
    table = pd.DataFrame(
        {"Interval Start": start, "Interval End": start + pd.Timedelta("1h"), "Region": "AS_CAISO_EXP"}
    )
    prices = {"Spinning Reserves": 9, "Regulation Down": [3, 4], "Regulation Mileage Up": 0.1, "Regulation Up": [1, 2]}
    table = table.assign(**prices, **{"Regulation Mileage Down": 0.2})
    if long:
        table = table.melt(table.columns[:3], var_name="AS Type", value_name="MCPC")
    table.to_csv(path := tmp_path / "as.csv.gz")
    assert capacity(path, 2, "caiso") == capacity(path, 2, "caiso", column="Regulation Up") == [[1, 2], [3, 4]]
    assert [hourly(each, 1) for each in market(1, prices=str(path)).prices.mileage] == [[0.1], [0.2]]


def fcr_file(folder, date="26.10.2025"):
    header = TENDERS + "AT_SETTLEMENTCAPACITY_PRICE_[EUR/MW];DE_DEMAND_[MW];DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"
    return write(folder, header, (f"{date};{date};FCR;NEGPOS_{block};120,0;570;60,0" for block in BLOCKS))


def afrr_file(folder, unit="(EUR/MW)/h", reserve="aFRR"):
    header = TENDERS + ";".join(f"GERMANY_{each}_CAPACITY_PRICE_[{unit}]" for each in ("AVERAGE", "MARGINAL"))
    rows = (
        f"01/05/2025;01/05/2025;{reserve};{way}_{b};{price}"
        for way, price in (("POS", "8;12"), ("NEG", "4;n.a."))
        for b in BLOCKS
    )
    return write(folder, header, rows)


def test_a_blocks_price_is_spread_over_its_own_hours(tmp_path):
    assert capacity(fcr_file(tmp_path), 25, "fcr")[0] == [12] * 5 + [15] * 20
    assert capacity(fcr_file(tmp_path, "30.03.2025"), 23, "fcr", location="AT")[0] == [40] * 3 + [30] * 20
    assert capacity(afrr_file(tmp_path), 1, "afrr", "2025-05-01 12:00") == [[8], [4]]
    assert capacity(afrr_file(tmp_path, "EUR/MW"), 1, "afrr") == [[2], [1]]
    with pytest.raises(InputError, match="one direction only"):
        capacity(afrr_file(tmp_path), 1, "afrr", column="marginal")


def test_a_missing_block_is_not_filled_in(tmp_path):
    path = fcr_file(tmp_path)
    path.write_text("".join(line for line in path.read_text().splitlines(True) if "08_12" not in line))
    with pytest.raises(InputError, match="a gap of 14,400 s"):
        capacity(path, 24, "fcr")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
            "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};-;{2},00",
        ),
        (
            "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions;France [€/MWh]",
            "{0:%b %d, %Y %I:%M %p};{1:%b %d, %Y %I:%M %p};{2}.00;7.00",
        ),
        (
            "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU",
            "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M},{2},EUR",
        ),
        (
            "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),"
            "Intraday Price (EUR/MWh)",
            "{0:%d/%m/%Y %H:%M:%S}{3} - {1:%d/%m/%Y %H:%M:%S},BZN|DE-LU,Sequence Sequence 1,{2},,\n"
            "{0:%d/%m/%Y %H:%M:%S}{3} - {1:%d/%m/%Y %H:%M:%S},BZN|DE-LU,Sequence Sequence 2,999,,",
        ),
    ],
    ids=["smard", "smard in English", "entso-e", "entso-e since 2025"],
)
@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_european_energy_prices_across_the_changes_of_the_clock(tmp_path, header, row, day):
    edges = times(day, 25, "15min", "Europe/Berlin")
    rows = (row.format(t, edges[n + 1], n - 9, f" ({t:%Z})" * (t.hour in (1, 2))) for n, t in enumerate(edges[:-1]))
    assert energy(write(tmp_path, header, rows), 6, f"{edges[0].tz_convert('UTC'):%Y-%m-%dT%H:%MZ}") == approx(
        [-7.5 + 4 * hour for hour in range(6)]
    )


def test_entso_e_keeps_rows_for_the_hour_that_did_not_exist(tmp_path):
    rows = (
        f"26.03.2023 0{h}:00 - 26.03.2023 0{h + 1}:00,{price}"
        for h, price in enumerate(["1,EUR", "2,EUR", ",", "3,EUR"])
    )
    assert energy(write(tmp_path, "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency", rows), 3) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "cell", "step", "expected"),
    [
        ([], "12", "h", 12),
        ("time,price", "$12.00", "h", 12),
        ("time,price ($/MW)", "12", "5min", 12),
        ("time,price (EUR/MW)", "48", "4h", 12),
        ("time,price (EUR/MW/h)", "12", "4h", 12),
        ("time,FCR price (€/kW/h)", "0.012", "h", 12),
        ("time,price (CHF/MW)", "48", "4h", 12),
        ("time,price (€/MW/4h)", "48", "h", 12),
        ("time,price (€/MW per 30 min)", "6", "30min", 12),
        ("time,price (€/MW/ISP)", "3", "15min", 12),
    ],
)
def test_a_plain_table_keeps_its_unit(tmp_path, header, cell, step, expected):
    path = write(tmp_path, header, (f"{t},{cell}" for t in times("2025-05-01", 12, step)))
    assert capacity(path, 1, "fcr") == [approx([expected])] * 2


def test_plain_directions_and_cents(tmp_path):
    assert capacity(write(tmp_path, "time,down,up", "00:00,1,2", "01:00,3,4"), 2, "afrr") == [[2, 4], [1, 3]]
    assert energy(write(tmp_path, "Zeit;Preis (ct/kWh)", "00:00;8,5", "01:00;-1,2"), 2) == approx([85, -12])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((f"time,{unit}", "0.085") for unit in ("Euro/kWh", "price per kWh", "kr/kWh", "price_eur_kwh")),
        *((f"time,price ({unit})", "8.5") for unit in ("pence/kWh", "öre/kWh", "ct./kWh", "EURct/kWh", "c€/kWh")),
        ("time,price,unit", "8.5,ct/kWh"),
        ("Prices in ct/kWh\ntime,price", "8.5"),
    ],
)
def test_units_of_energy(tmp_path, header, cell):
    assert energy(write(tmp_path, header, (f"0{hour}:00,{cell}" for hour in range(3))), 1) == approx([85])


def test_pjms_own_names_come_before_columns_like_them(tmp_path):
    header = "time,total_pjm_rmccp_cr,rmccp,rmpcp,total_pjm_rmpcp_cr,total_mileage,performance"
    path = write(tmp_path, header, (f"0{hour}:00,15000,100,1,900,30,0.9" for hour in range(2)))
    assert [hourly(each.up, 1) for each in market(1, rules="pjm", prices=str(path)).prices] == [[100], [1]]


def test_columns_start_together_though_one_lacks_its_first_price(tmp_path):
    rows = "2025-05-01 00:00,,10,0.1", "2025-05-01 01:00,2,20,0.2", "2025-05-01 02:00,3,30,0.3"
    prices = market(1, prices=str(write(tmp_path, "time,up,down,mileage price", rows))).prices
    assert [hourly(each, 1) for each in (*prices.capacity, prices.mileage.up)] == [[2], [20], [0.2]]


@pytest.mark.parametrize(("country", "expected"), [("DE-LU", 3), ("DE", 3), ("Belgium", 1), ("Anrainer", 2)])
def test_a_country_by_any_of_its_names(tmp_path, country, expected):
    header = "Datum von;Belgien [€/MWh];∅ Anrainer DE/LU [€/MWh];Deutschland/Luxemburg [€/MWh]"
    assert energy(write(tmp_path, header, "01.01.2024 00:00;1;2;3", "01.01.2024 01:00;1;2;3"), 1, column=country) == [
        expected
    ]


def test_another_product_is_refused_by_name(tmp_path):
    def refused(path, message, rules=None):
        with pytest.raises(InputError, match=message):
            capacity(path, 1, rules) if rules else energy(path, 1)

    refused(fcr_file(tmp_path), 'holds FCR prices, and these rules sell aFRR up and down.*rules = "fcr"', "afrr")
    refused(fcr_file(tmp_path), "holds FCR prices, and not energy prices. Give it as market.prices")
    refused(afrr_file(tmp_path), "holds aFRR prices, and these rules sell regulation up and down", "caiso")
    refused(afrr_file(tmp_path, reserve="mFRR"), "holds mFRR prices", "afrr")
    refused(write(tmp_path, LMPS), "holds energy prices.*market.energy_prices", "pjm-2025")
    refused(write(tmp_path, "time,reg_ccp,reg_pcp", "00:00,1,2", "01:00,1,2"), "symmetric regulation", "caiso")
    refused(write(tmp_path, "time,RegUp,RegDown", "00:00,1,2", "01:00,1,2"), "regulation up and down", "pjm")
    refused(write(tmp_path, "time,RegUp", "00:00,1", "01:00,1"), "one direction only", "caiso")
    refused(write(tmp_path, "time,Spin", "00:00,1", "01:00,1"), "another reserve", "caiso")
    refused(write(tmp_path, "time,price (EUR/MW)", "00:00,1", "01:00,1"), "a price of capacity and not of energy")
    refused(write(tmp_path, "time,RegUp,load", "00:00,1,5", "01:00,1,5"), "regulation up and down, and not energy")
    refused(write(tmp_path, "time,€/kW/a", "00:00,1", "01:00,1"), 'are per "a"', "fcr")
    refused(write(tmp_path, "time,load (MW)", "00:00,1", "01:00,1"), "no column of energy prices")


def test_a_file_must_cover_the_run(tmp_path):
    with pytest.raises(InputError, match=r"market\.prices: .*it covers 90,000 s .* the run takes 93,600 s"):
        capacity(fcr_file(tmp_path), 26, "fcr")
    with pytest.raises(InputError, match=r"no sample at start.*runs from 2025-10-26 00:00:00"):
        capacity(fcr_file(tmp_path), 1, "fcr", "2025-10-25")


def test_a_damaged_gzip_file(tmp_path):
    (path := tmp_path / "p.csv.gz").write_bytes(gzip.compress(LMPS.encode())[:-20])
    with pytest.raises(InputError, match="gzip file is damaged"):
        cosim.prices(path)
