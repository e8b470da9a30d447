"""Session logs in the forms that users have, and where a run starts in them."""

import datetime as dt
import gzip
import json

import numpy as np
import pytest
from feeders import real_file
from mutations import CELLS, damaged_bytes, damaged_rows, survive
from pytest import approx
from workbooks import workbook

from cosim import InputError
from cosim.config.microgrid import SessionsConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.sessions.log import read_log
from cosim.inputs.sessions.placing import sessions_in_run

# Two cars in Los Angeles: 08:00 to 17:30 on 14 August, and 22:15 to 06:00. In hours, kWh and kW:
TWO = np.array([[8, 17.5, 12.5, 7], [22.25, 30, 30, 7]])
ACN = [
    {
        "_id": "a1",
        "connectionTime": "Sat, 14 Aug 2021 15:00:00 GMT",
        "disconnectTime": "Sun, 15 Aug 2021 00:30:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": 12.5,
        "sessionID": "2_39_1",
        "siteID": "0002",
        "spaceID": "CA-1",
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 40, "requestedDeparture": "Sun, 15 Aug 2021 02:00:00 GMT"}],
    },
    {
        "connectionTime": "Sun, 15 Aug 2021 05:15:00 GMT",
        "disconnectTime": "Sun, 15 Aug 2021 13:00:00 GMT",
        "doneChargingTime": "Sun, 15 Aug 2021 10:00:00 GMT",
        "kWhDelivered": 30,
        "sessionID": "2_39_2",
        "timezone": "America/Los_Angeles",
        "userInputs": None,
    },
]
PLAIN = "arrival,departure,energy_kwh,power_kw\n"
FIRST, SECOND = "2021-08-14 08:00,2021-08-14 17:30", "2021-08-14 22:15,2021-08-15 06:00"
TABLE = f"{PLAIN}{FIRST},12.5,7\n{SECOND},30,7\n"
FORMS = {
    "ACN's list": json.dumps(ACN, indent=1),
    "ACN's API": json.dumps({"_meta": {"total": 2}, "_items": ACN[::-1]}),
    "ACN's columns": (
        ",connectionTime,disconnectTime,doneChargingTime,kWhDelivered,kWhRequested,timezone\n"
        '0,"Sat, 14 Aug 2021 15:00:00 GMT","Sun, 15 Aug 2021 00:30:00 GMT",,12.5,40,America/Los_Angeles\n'
        "1,2021-08-15 05:15:00+00:00,2021-08-15 13:00:00+00:00,NaT,30,,America/Los_Angeles\n"
    ),
    "copied from a page": f"```json\n// two cars\n{json.dumps(ACN)}\n```\n",
    "plain": TABLE,
    "words for headers": TABLE.replace(PLAIN, "Connection Time,Disconnect Time,K Wh Delivered,Max. power in kW\n"),
    "offsets": (
        f"{PLAIN}2021-08-14T08:00-07:00,2021-08-15T00:30Z,12.5,\n2021-08-14T22:15-07:00,2021-08-15T06:00-07:00,30,7"
    ),
    "German": (
        "Ladevorgänge\n\nAnkunft;Abfahrt;Energie [Wh];Leistung [kW]\n"
        "14.08.2021 08:00;14.08.2021 17:30;12500;7,0\n14.08.2021 22:15;15.08.2021 06:00;30000;7,0\nSumme;;42500;\n"
    ),
    "a network's export": (
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Charging Time (hh:mm:ss),Energy (kWh),Fee ($)\n"
        "A,8/14/2021 8:00 AM,PDT,8/14/2021 5:30 PM,PDT,2:00:00,12.5,1\n"
        "B,8/14/2021 10:15 PM,PDT,8/15/2021 6:00 AM,PDT,4:00:00,30,2\n"
    ),
    "dates apart": (
        "StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration\n"
        "2021-08-14,08:00:00,2021-08-14,17:30:00,12.5,9.5\n2021-08-14,22:15:00,2021-08-15,06:00:00,30,7.75\n"
    ),
    "one date": "Date,Plug-in time,Plug-out time,kWh\n2021-08-14,8:00,17:30,12.5\n2021-08-14,22:15,6:00,30\n",
    "no dates": "Arrival time,Departure time,Energy needed (kWh)\n8:00,17:30,12.5\n22:15,6:00,30\n",
    "UTC in the header": (
        "UTCTransactionStart,UTCTransactionStop,ConnectedTime,TotalEnergy,MaxPower\n"
        f"{FIRST},9.5,12.5,7\n{SECOND},7.75,30,7\n"
    ),
    "lengths": "start,duration,energy_mwh\n2021-08-14 08:00,9:30,0.0125\n2021-08-14 22:15,7:45:00,0.03\n",
    "elapsed": "arrival_h,stay_min,energy,max power\n8,570,12.5 kWh,7000 W\n22.25,465,0.03 MWh,7 kW\n",
    "a row of units": "t_arr,t_dep,E,P max\nmin,min,kWh,kW\n480,1050,12.5,7\n1335,1800,30,7\n",
    "Unix times": "arrival,departure,energy_kwh\n1628928000,1628962200,12.5\n1628979300,1629007200,30\n",
    "spreadsheet days": "arrival,departure,kwh\n44422.333333,44422.729167,12.5\n44422.927083,44423.25,30\n",
}


@pytest.fixture
def read(tmp_path):
    """A log's sessions as rows of hours, kWh and kW; their names; and the notes as one text."""

    def sessions(content, start=None, hours=48, charger_mw=0.007, **keys):
        path, notes = tmp_path / "log", Notes()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        log = read_log(path, SessionsConfig(source="log", **keys), notes)
        names, *columns = sessions_in_run(log, start, 3600 * hours, charger_mw, notes)
        return np.column_stack(columns) * [1 / 3600, 1 / 3600, 1000, 1000], names, " ".join(notes.texts)

    return sessions


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_two_cars(form, read):
    assert read(FORMS[form])[0] == approx(TWO)


def test_a_workbook_and_a_gzipped_download(read, tmp_path):
    day, shown = dt.datetime(2021, 8, 14), "m/d/yy h:mm"
    rows = [[(day + dt.timedelta(hours=h), shown) for h in car[:2]] + [(car[2], '0.0 "kWh"')] for car in TWO]
    assert read(workbook(tmp_path, [["Arrival", "Departure", "Energy"], *rows]).read_bytes())[0] == approx(TWO)
    assert read(gzip.compress(FORMS["ACN's API"].encode("utf-16")))[0] == approx(TWO)


def test_a_session_is_named_by_its_row_and_its_own_text(read):
    assert read(FORMS["ACN's API"])[1] == ('row 2 "2_39_1"', 'row 1 "2_39_2"')
    assert read(f"car,{PLAIN}007,{FIRST},1,7\n,{SECOND},1,7\n")[1] == ('row 2 "007"', "row 3")


def test_without_a_start_the_run_begins_at_the_local_midnight(read):
    assert "the run starts at 2021-08-14 00:00:00" in read(json.dumps(ACN[1:]))[2]


@pytest.mark.parametrize("start", ["2021-08-14 06:00", "2021-08-14T13:00Z", "2021-08-14 09:00-04:00", "6:00", 21_600])
def test_start_is_on_the_clock_of_the_site(start, read):
    assert read(FORMS["ACN's list"], start)[0] == approx(TWO - [6, 6, 0, 0])


def test_a_log_in_utc_takes_the_zone_of_the_site(read):
    assert "Set time_zone" in read(FORMS["Unix times"])[2]
    assert read(FORMS["Unix times"], time_zone="Europe/Berlin")[0] == approx(TWO + np.array([2, 2, 0, 0]))


def test_stays_across_the_ends_of_the_run(read):
    """Half of the first stay is left, and the second keeps its departure."""
    cars, _, notes = read(TABLE, "2021-08-14 12:45", hours=10)
    assert cars == approx(np.array([[0, 4.75, 6.25, 7], [9.5, 17.25, 30, 7]]))
    assert "1 car(s) came before" in notes
    assert "1 car(s) leave after" in notes
    assert read(TABLE, "2021-08-14 18:00", hours=1)[2] == "no car is there during the run."


@pytest.mark.parametrize(
    ("stay", "hours"),
    [
        ("2021-11-07 00:30,2021-11-07 03:00", [0.5, 4]),
        ("2021-11-07 01:45,2021-11-07 01:15", [1.75, 2.25]),
        ("2021-03-14 01:00,2021-03-14 04:00", [1, 3]),
        ("2021-03-14 08:00,2021-03-14 09:00", [7, 8]),
    ],
)
def test_the_clocks_change(stay, hours, read):
    assert read(f"{PLAIN}{stay},1,7\n", time_zone="America/New_York")[0][0, :2] == approx(hours)


def test_unfinished_and_repeated_sessions_are_left_out(read):
    others = [ACN[0] | {"disconnectTime": None}, ACN[1] | {"kWhDelivered": None}, ACN[0]]
    cars, _, notes = read(json.dumps(ACN + others))
    assert cars == approx(TWO)
    assert "row(s) 3, which have no departure" in notes
    assert "row(s) 4, which have no energy" in notes
    assert "row(s) 5, which repeat" in notes
    assert len(read(f"{PLAIN}{FIRST},1,7\n{FIRST},1,7\n")[0]) == 2  # two like cars


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (TABLE.replace("17:30", "07:30"), {}, "row 2: the departure is 30 min before the arrival"),
        (TABLE.replace("2021-08-15", "2031-08-15"), {}, "row 3: the departure is 3,652 days after"),
        (TABLE.replace("2021-08-14 22:15", ""), {}, 'row 3, column "arrival": the arrival is missing'),
        (TABLE.replace("2021-08-14 22:15", "late"), {}, 'row 3, column "arrival": "late" is not a time'),
        (TABLE.replace("2021-08-14 22:15", "22:15"), {}, 'row 3, column "arrival": "22:15" has no date'),
        (TABLE.replace("08-15", "08-45"), {}, 'row 3, column "departure": "2021-08-45" is no date'),
        (TABLE.replace("06:00", "06:00Z"), {}, 'row 3, column "departure": either every time has a zone'),
        (TABLE.replace(",30,", ",-30,"), {}, 'row 3, column "energy_kwh": the energy of -30 is negative'),
        (TABLE.replace(",30,", ",full,"), {}, 'row 3, column "energy_kwh": "full" is not a number'),
        (TABLE.replace("30,7", "30,0"), {}, 'row 3, column "power_kw": the power is 0'),
        (TABLE.replace("30,7", "30,"), {"charger_mw": None}, r"row\(s\) 3 give no power. Set charger_mw"),
        (TABLE.replace("energy_kwh", "miles"), {}, "no column of the energy.* It has arrival, departure, miles"),
        (TABLE.replace("power_kw", "Energy (Wh)"), {}, "each give the energy"),
        (TABLE, {"start": "2022-07-21"}, "has none of its sessions, which last from 2021-08-14 08:00:00"),
        (TABLE, {"time_zone": "America/Los Angles"}, "America/Los_Angeles"),
        (f"arrival,departure,energy\n{FIRST},12500\n", {}, 'column "energy" has no unit'),
        (f"{PLAIN}8,17,1,7\n", {}, 'column "arrival" have no unit'),
        (f"{PLAIN}3/8/2021 8:00,3/8/2021 9:00,1,7\n", {"start": "2021-08-03"}, "Set date_order"),
        (FORMS["ACN's list"], {"charger_mw": None}, "its sessions give no power. Set charger_mw"),
        (FORMS["ACN's list"][:-40], {}, "not readable JSON.*cut off"),
        (FORMS["ACN's list"].replace("America/Los", "Mars/Los"), {}, 'row 1, column "timezone": "Mars'),
        ('{"_items": []}', {}, "it has no sessions"),
        ('{"_status": "ERR"}', {}, "neither a list of sessions"),
        ("[{}, 3]", {}, "row 2 of its list is not a session"),
    ],
)
def test_an_error_names_its_place_and_cause(content, keys, message, read):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


def test_the_real_log(read):
    cars = read(real_file("ev/acn_sessions.json").read_bytes(), hours=15 * 24)[0]
    stay_h = cars[:, 1] - cars[:, 0]
    assert (len(cars), np.count_nonzero(cars[:, 2] / stay_h > 6.656)) == (273, 78)
    assert (cars[:, 2].sum(), cars[0, 0]) == approx((3325.179, 7 + 55 / 60 + 18 / 3600))
    assert stay_h.mean() == approx(3.07, abs=0.005)


def test_no_damaged_log_ends_in_a_traceback(read):
    times = ("0001-01-01 00:00", "9999-12-31 23:59", "2021-08-14 24:00+99:00", "1970-01-01 00:00+14:00", "8/14 9:00")

    def attempt(rng):
        text = rng.choice(list(FORMS.values()))
        if rng.random() < 0.4 or text[0] in "[{":
            content = damaged_bytes(rng, text.encode())
        else:
            rows = damaged_rows(rng, [line.split(",") for line in text.splitlines()], CELLS + 3 * times)
            content = "\n".join(map(",".join, rows))
        start = rng.choice([None, None, "2021-08-14 12:00", "9:00+02:00", "9999-12-31 23:00", "0001-01-01", 100])
        cars = read(content, start, time_zone=rng.choice([None, "Europe/Berlin"]))[0]
        assert np.isfinite(cars).all()
        assert (cars >= 0).all()
        assert (cars[:, 0] <= cars[:, 1]).all()

    survive(400, attempt)
