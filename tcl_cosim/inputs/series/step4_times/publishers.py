"""What publishers' files leave unsaid. Each entry cites where its publisher says it."""

import re
from dataclasses import dataclass, field

from ....common.keys import plain
from ..step3_table.table import Table


@dataclass(frozen=True)
class Publisher:
    """A publisher, known by files with all these `columns`. All patterns are over plain words.

    Its `zone` is taken if it is `fixed` wherever the data is, or any `earlier_zone` before the year
    `fixed_since`. Otherwise a study in another zone must say which is meant. All its stamps end
    their intervals if `ending`, and in any case do for the `past` columns. `units` are those of
    columns that state none.
    """

    columns: tuple[str, ...]
    zone: str | None = None
    fixed: bool = False
    fixed_since: int = 0
    earlier_zone: str | None = None
    month_first: bool = False
    ending: bool = False
    past: str = "$^"
    units: dict[str, str] = field(default_factory=dict)

    def unit_of(self, name: str) -> str:
        return next((u for column, u in self.units.items() if re.search(column, plain(name))), "")


_DWD_SUN = r"^([gd]s 10|f[gd] lberg)$"
_DWD_UNITS = {_DWD_SUN: "J/cm²", "^tt (10|tu)$": "°C"}

_PUBLISHERS = {
    # NYISO, Technical Bulletin 064, "Changing from Daylight Savings to Standard Time".
    "NYISO": Publisher((r"\blbmp\b",), "America/New_York", month_first=True),
    # ERCOT, github.com/ercot/api-specs, "Appendix H: DST XML Examples".
    "ERCOT": Publisher((r"settlement ?point",), "America/Chicago", month_first=True),
    # AEMO, MMS Data Model: SETTLEMENTDATE in DISPATCHPRICE is market time, which is AEST, and the
    # day's first is 04:05. DISPATCHCASESOLUTION says that it is the interval's end.
    "AEMO": Publisher(
        ("^settlement ?date$", "^(rrp|total ?demand|region ?id)$"), "UTC+10:00", True, ending=True
    ),
    # IESO heads its tables "Hour Ending (EST)" in summer too:
    # ieso.ca, "Global Adjustment for Class A".
    "IESO": Publisher(("^hour$", r"^(hoep|ontario demand)\b"), "UTC-05:00", True),
    # DWD, metadata record de.dwd.cdc::OBS_DEU_PT10M_SD: a stamp ends its ten minutes, and is in
    # CET before 2000. The units and the hourly data's stamps are in each dataset's list of columns.
    "DWD, 10 minutes": Publisher(
        ("^mess datum$", " 10$"), "UTC", True, 2000, "UTC+01:00", past=_DWD_SUN, units=_DWD_UNITS
    ),
    "DWD": Publisher(("^mess datum$",), "UTC", True, past=_DWD_SUN, units=_DWD_UNITS),
    # DWD's test reference years describe themselves above their table: HH is 1 to 24 in MEZ.
    "DWD TRY": Publisher(
        ("^(rg|rw)$", "^(is|hw)$", "^hh$"), "UTC+01:00", True, units={"^t$": "°C"}
    ),
    # ndbc.noaa.gov/measdes.shtml, "Time".
    "NDBC": Publisher((r"^wdir\b", r"^atmp\b"), "UTC", True),
    # joint-research-centre.ec.europa.eu, PVGIS tools, "Hourly radiation".
    "PVGIS": Publisher(("^h sun$", "^t2m$"), "UTC", True),
    # ECMWF, confluence.ecmwf.int/pages/viewpage.action?pageId=197702790: a sum is over the hour
    # that ends at the validity time, and times are UTC.
    "ERA5": Publisher(
        ("^(valid time|d2m|ssrd)$", "^(t2m|ssrd)$"),
        "UTC",
        True,
        past="^(ssrd|fdir)$",
        units={"^(ssrd|fdir)$": "J/m²"},
    ),
    # dev.meteostat.net/formats.html, "Time Format". Its website exports the same columns in local
    # time, so the zone is not fixed.
    "Meteostat": Publisher(("^temp$", "^rhum$", "^coco$"), "UTC"),
    # open-meteo.com/en/docs, parameter definitions: radiation is the preceding interval's mean.
    "Open-Meteo": Publisher(
        (r"^shortwave radiation\b",), past=r"^(?!.*instant).*(radiation|irradiance)"
    ),
}


def publisher_of(table: Table) -> Publisher:
    """The publisher whose columns the table has, or else one with no habits."""
    known = (p for p in _PUBLISHERS.values() if all(map(table.matching, p.columns)))
    return next(known, Publisher(()))
