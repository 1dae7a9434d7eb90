"""Market exports written from their layouts, and a quick way to read any series file."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scenarios.loading.inputs import read_inputs
from scenarios.loading.source import ScenarioSource
from support import ROOT
from twin.errors import InputError

FAULTS = ROOT / "tests" / "scenarios" / "series" / "faults"
# It draws 20 L/s times a pattern, and starts at midnight.
NETWORK = (FAULTS / "net.inp").read_text(encoding="utf-8")
BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
NEW_YORK, CHICAGO = ZoneInfo("America/New_York"), ZoneInfo("America/Chicago")


def read(text, keys=None, key="tariff.file", clock="0:00", files=None):
    """The inputs of a 24 h scenario whose `key` names a file with this text."""
    network = NETWORK.replace("[TIMES]", f"[TIMES]\nStart ClockTime {clock}")
    files = {"net.inp": network, "x.csv": text, **(files or {})}
    data = {"network": "net.inp", "duration": "24h"}
    source = ScenarioSource("s", "s.toml", data, Path(), files=files)
    return read_inputs(source.with_keys({key: "x.csv", **(keys or {})}))


def refused(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def by_hour(inputs, hours=24):
    """The price in the middle of each hour of the run."""
    return inputs.prices.at(np.arange(hours) * 3600 + 1800).tolist()


def price_at(moment):
    """A price per MWh that tells each quarter of an hour from all within ten days of it."""
    return int(moment.timestamp()) // 900 % 997 / 4 - 9.75


def spans(zone, first, days, minutes=60):
    """Each interval's start and end in the zone, and its price, from midnight on a day."""
    midnight = datetime.fromisoformat(first).replace(tzinfo=zone)
    moment, last = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    while moment < last:
        end = moment + timedelta(minutes=minutes)
        yield moment.astimezone(zone), end.astimezone(zone), price_at(moment)
        moment = end


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def entsoe_old(rows):
    lines = []
    for start, end, price in rows:
        wall_end = start + (end.astimezone(UTC) - start.astimezone(UTC))
        lines.append(f'"{start:%d.%m.%Y %H:%M} - {wall_end:%d.%m.%Y %H:%M}","{price:.2f}","EUR"')
        if end.utcoffset() > start.utcoffset():
            lines.append(f'"{start:%d.%m.%Y} 02:00 - {start:%d.%m.%Y} 03:00","",""')
    return table('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', lines)


def entsoe_new(rows, zone="CET/CEST"):
    def stamp(moment):
        if zone == "UTC":
            return f"{moment.astimezone(UTC):%d/%m/%Y %H:%M:%S}"
        is_twice = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment.tzname()})" * is_twice

    return table(
        f'"MTU ({zone})","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        f'"Intraday Period ({zone})","Intraday Price (EUR/MWh)"',
        (f'"{stamp(s)} - {stamp(e)}","BZN|NL","Without Sequence","{p}","",""' for s, e, p in rows),
    )


def nord_pool(rows, area="NO1"):
    return table(
        f"Delivery Start (CET);Delivery End (CET);{area} Price (EUR)",
        (f"{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{p:.2f}" for s, e, p in rows),
    )


def nord_pool_old(rows, areas="SE3"):
    lines, others = [], ";1,00" * areas.count(";")
    for start, end, price in rows:
        hours = f"{start:%H}\xa0-\xa0{(start.hour + 1) % 24:02}"
        lines.append(f"{start:%d-%m-%Y};{hours};{price:.2f}{others}".replace(".", ","))
        if end.utcoffset() > start.utcoffset():
            lines.append(f"{start:%d-%m-%Y};02\xa0-\xa003;")
    titles = "Elspot Prices in EUR/MWh;;\nData was last updated 31-12-2026;;\n"
    return table(f"{titles};Hours;{areas}", lines)


def energinet(rows, areas=("DK1",)):
    lines = [
        f"{s.astimezone(UTC):%Y-%m-%d %H:%M};{s:%Y-%m-%d %H:%M};{area};"
        + f"{(p + n) * 7.5:.6f};{p + n:.6f}".replace(".", ",")
        for s, _, p in rows
        for n, area in enumerate(areas)
    ]
    return table("HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", reversed(lines))


def energinet_day_ahead(rows):
    lines = [
        f"{s.astimezone(UTC):%Y-%m-%dT%H:%M:%S};{s:%Y-%m-%dT%H:%M:%S};DK2;"
        + f"{p:.6f};{p * 7.5:.6f}".replace(".", ",")
        for s, _, p in rows
    ]
    return table("TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK", reversed(lines))


def octopus(rows, zone=UTC):
    lines = [
        f"{p / 10.5:.3f},{p / 10:.3f},{s.astimezone(zone).isoformat()},"
        f"{e.astimezone(zone).isoformat()},".replace("+00:00", "Z")
        for s, e, p in rows
    ]
    return table("value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method", reversed(lines))


def octopus_dashboard(rows):
    return table(
        "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)",
        (f"{s:%d/%m/%Y %H:%M},{e:%d/%m/%Y %H:%M},{p / 10:.3f},4.1" for s, e, p in rows),
    )


def pjm(rows, nodes=("PJM-RTO",)):
    def stamp(m):
        return f"{m.month}/{m.day}/{m.year} {(m.hour - 1) % 12 + 1}:{m:%M:%S} {'AP'[m.hour > 11]}M"

    return table(
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,"
        "zone,system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da,"
        "row_is_current,version_nbr",
        (
            f"{stamp(s.astimezone(UTC))},{stamp(s)},{n + 1},{node},,,ZONE,,{p - 1.5},{p + n},1,0.5,"
            "True,1"
            for s, _, p in rows
            for n, node in enumerate(nodes)
        ),
    )


def ercot_dam(rows, points=("HB_NORTH",)):
    return table(
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        (
            f"{s:%m/%d/%Y},{s.hour + 1:02}:00,{point}, {p + n},{'NY'[s.fold]}"
            for s, _, p in rows
            for n, point in enumerate(points)
        ),
    )


def ercot_rtm(rows):
    return table(
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price",
        (
            f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},{'NY'[s.fold]},HB_WEST,HU,{p}"
            for s, _, p in sorted(rows, key=lambda row: row[0].replace(tzinfo=None))
        ),
    )


def numbered(rows, header):
    """Hours or periods counted from 1 in each day, however long the day is."""
    counts, lines = {}, []
    for start, _, price in rows:
        counts[start.date()] = counts.get(start.date(), 0) + 1
        lines.append(f"{start.date()},{counts[start.date()]},{price}")
    return table(f"{header},Price (GBP/MWh)", lines)


def stamped(rows, form, header="time"):
    return table(f"{header},price (EUR/MWh)", (f"{s:{form}},{p}" for s, _, p in rows))
