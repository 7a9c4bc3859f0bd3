"""Units and zones in a header count, and what is assumed in their place is noted."""

import pytest

from linkdrift.ingest.files import ReadOptions, read_measurements, read_series
from linkdrift.model.batch import Kind
from linkdrift.model.errors import InputError

T1, T2 = "2026-03-02T00:00:00Z", "2026-03-02T01:00:00Z"


def hourly(name, value=36):
    return f'time,"{name}"\n{T1},{value}\n{T2},{value}\n'


@pytest.fixture
def read(saved):
    """Each series' first value per second, with traffic in bits, and the notes."""

    def read(content, **options):
        every = read_series(saved(content), ReadOptions(**options))
        rates = {(each.link, each.metric): each.values[0] * each.to_rate for each in every}
        rates = {key: pytest.approx(rate * (8 if key[1] == "bytes" else 1)) for key, rate in rates.items()}
        return rates, " / ".join(every[0].notes)

    return read


BITS = {
    1e6: "wan_in_mbps|WAN Out Mbps|wanInMbps|WANMbps|eth0Mbps|WAN MBPS|wan-mbit-s|wan Mbit/s|wan (in Mbps)|wan (mb/s)|"
    "wan [avg Mbit/s]|Mbps in|wan_mbits_per_sec|wan megabits per second|Gi0/1 Mbps|port_1_mbps|wan (Mbit s⁻¹)|wan Mb/s",
    8e6: "wan_MBps|wan MB/s|wan MBytes/sec|wan_mbytes_per_second|wan (Mo/s)",
    8e3: "rxkB/s|wan kB/s|wan_KBps|wan kilobytes per second",
    8 * 1024: "wan KiB/s|wan_kib_s (KiB/s)|rxKiB/s|wan (kibibytes/s)",
    1e3: "rx_kbps|inkbps|wan kbit/s",
    1e9: "core Gbit/s|core_gbps",
    8: r"wan_Bps|BytesReceivedPersec|octets_per_sec|\\PC\Network Interface(1 Gbps NIC)\Bytes Received/sec",
    1: "wan_bps|uplink_10Gbps (bit/s)|Gigabit bits/s",
    1 / 3600: "wan (bits per hour)|wan_bits_per_hour|wan (bits per interval)",
    8e9 / 3600: "wan (GB/h)|wan GB per hour",
    8 / 300: "wan (bytes/5min)|wan bytes per 5 minutes",
}


@pytest.mark.parametrize(("name", "bits"), [(name, bits) for bits, names in BITS.items() for name in names.split("|")])
def test_a_rate_in_a_name(read, name, bits):
    rates, notes = read(hourly(name))
    assert [(metric, rate) for (_, metric), rate in rates.items()] == [("bytes", 36 * bits)]
    assert "--kind" not in notes


@pytest.mark.parametrize(
    ("name", "metric", "rate"),
    [
        *(("wan_pps", "packets", 36), ("wan kpps", "packets", 36e3), ("rxpck/s", "packets", 36)),
        *(("Packets Received/sec", "packets", 36), ("pkts per minute", "packets", 0.6), ("rx_drop", "discards", 36)),
        *(("ifInErrors", "errors", 36), ("Packets Received Errors", "errors", 36)),
    ],
)
def test_what_is_not_traffic(read, name, metric, rate):
    assert read(hourly(name))[0] == {(name, metric): rate}


@pytest.mark.parametrize(
    "name",
    ["uplink_10Gbps", "transit 100 Mbps", "London GB", "GigabitEthernet0/1", "Gigabit uplink", "cable drop", "x_gbps"],
)
def test_a_speed_or_a_place_in_a_name_is_no_unit(read, name):
    assert read(hourly(name, 5e6)) == (
        {(name, "bytes"): 5e6},
        "values are taken as rates in bits per second (see --kind and --unit)",
    )


@pytest.mark.parametrize(
    ("name", "bits"),
    [("traffic (in bits)", 1), ("rx_bytes", 8), ("wan (bytes)", 8), ("rx_mb", 8e6), ("wan GiB", 2**33)],
)
def test_a_count_that_is_taken_for_a_rate_is_noted(read, name, bits):
    rates, notes = read(hourly(name))
    assert list(rates.values()) == [36 * bits]
    assert "is taken as a rate" in notes
    assert "--kind delta" in notes
    rates, notes = read(hourly(name), kind=Kind.DELTA)
    assert list(rates.values()) == [bits / 100]
    assert "--kind" not in notes


def test_flags_and_names(read):
    assert read(hourly("rx_kbps"), unit="bytes") == (
        {("rx_kbps", "bytes"): 288e3},
        "units are taken from names and titles: 'rx_kbps' in kbps (bytes)",
    )
    assert read(hourly("wan (bits per hour)"), kind=Kind.DELTA)[0] == {("wan", "bytes"): 0.01}
    assert read(hourly("errors"), metric="bytes")[0] == {("errors", "bytes"): 36}
    assert "--kind delta" in read(hourly("wan"), unit="bytes")[1]
    assert "--kind delta" in read(hourly("wan"), metric="errors")[1]
    assert "write Mb/s" in read(hourly("wan", "400 mb/s"))[1]


@pytest.mark.parametrize("title", ["Traffic in Mbit/s", "Unit:,Mbps", "10 Gbps uplink (Mbps)"])
def test_a_unit_in_the_title(read, title):
    assert read(f"{title}\n{hourly('wan')}")[0] == {("wan", "bytes"): 36e6}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("rx_mbps,tx_mbps", {("a:in", "bytes"): 1e6, ("a:out", "bytes"): 2e6}),
        ("Traffic In (kB/s),Traffic Out (kB/s)", {("a:in", "bytes"): 8e3, ("a:out", "bytes"): 16e3}),
        ("In (Mbps),In (pps)", {("a:in", "bytes"): 1e6, ("a:in", "packets"): 2}),
        ("ifHCInOctets,ifOutErrors", {("a:in", "bytes"): 8, ("a:out", "errors"): 2}),
        ("mbps,peak_mbps", {("a", "bytes"): 1e6, ("a/peak_mbps", "bytes"): 2e6}),
        ("MBps,latency", {("a", "bytes"): 8e6, ("a", "latency"): 2}),
    ],
)
def test_the_columns_of_a_long_table(read, columns, expected):
    assert read(f"time,link,{columns}\n{T1},a,1,2\n{T2},a,1,2\n")[0] == expected


ZONES = {
    "06:30": "time (UTC+05:30)|Time GMT+5.5|time [+0530]|time (India Standard Time)|time (Asia/Kolkata)",
    "10:00": "time (CEST)|time_cest|Zeit (MESZ)|Time (CET/CEST)|time (europe/berlin)|time_Europe/Berlin|Time UTC+2|"
    "Time (W. Europe Standard Time)|Time (UTC+01:00) Amsterdam, Berlin|Time (Central European Summer Time)",
    "16:00": "Time (ET)|time (EDT)|time (UTC−4)|time America/New_York|Time (UTC-05:00) Eastern Time (US & Canada)",
    "03:00": "timestamp_jst|timeJST|Time (Tokyo Standard Time)",
    "12:00": "time (UTC)|time_utc|timeutc|Time (GMT)|Time (Coordinated Universal Time)",
    "11:00": "Time (GMT Standard Time)|Time (GMT Daylight Time)",
}


@pytest.mark.parametrize(("name", "utc"), [(name, utc) for utc, names in ZONES.items() for name in names.split("|")])
def test_a_zone_in_the_header(saved, points, name, utc):
    content = f'"{name}",a (bit/s)\n2026-07-17 12:00,1\n'
    assert points(content) == {"a": [(f"2026-07-17T{utc}:00Z", 1)]}
    assert read_measurements(saved(content)).notes == []


@pytest.mark.parametrize(
    "content",
    [
        "Time zone:,Asia/Tokyo\ntime,a\n2026-07-17 12:00,1\n",
        "# All times are in JST\ntime,a\n2026-07-17 12:00,1\n",
        "time,a\nJST,bit/s\n2026-07-17 12:00,1\n",
        "Date,Time (JST),a\n2026-07-17,12:00,1\n",
        "time,tz,a\n2026-07-17 12:00,Asia/Tokyo,1\n",
        "time,timezone,a\n2026-07-17 12:00,+09:00,1\n2026-07-17 12:00,UTC,\n",
        "time (EST),a\n2026-07-17T03:00:00Z,1\n",
    ],
)
def test_a_zone_elsewhere(points, content):
    assert points(content) == {"a": [("2026-07-17T03:00:00Z", 1)]}


@pytest.mark.parametrize(
    ("zone", "times", "expected"),
    [
        ("(India Standard Time)(-330)", ["03/04/2026 00:00"], ["2026-03-03T18:30"]),
        ("(Mitteleuropäische Zeit)(-60)", ["03/04/2026 00:00"], ["2026-03-03T23:00"]),
        (
            "(Pacific Standard Time)(480)",
            ["03/08/2026 01:59", "03/08/2026 03:00"],
            ["2026-03-08T09:59", "2026-03-08T10:00"],
        ),
    ],
)
def test_performance_monitor(points, zone, times, expected):
    content = f'Report,\n"(PDH-CSV 4.0) {zone}","a"\n' + "".join(f'"{time}:00.000","1"\n' for time in times)
    assert [time for time, _ in points(content)["a"]] == [f"{time}:00Z" for time in expected]


@pytest.mark.parametrize("zone", ["IST", "CST", "Atlantis Standard Time"])
def test_a_zone_that_is_not_one_known_zone(points, zone):
    content = f"time ({zone}),a\n2026-07-17 12:00,1\n"
    with pytest.raises(InputError, match=f"{zone} is not .* give --timezone"):
        points(content)
    assert points(content, timezone="Asia/Tokyo") == {"a": [("2026-07-17T03:00:00Z", 1)]}


def test_doubts_about_a_zone_are_noted(read):
    content = "time (CET),a (bit/s)\n2026-07-17 12:00,1\n"
    assert "for local clocks give --timezone Europe/Berlin" in read(content)[1]
    assert "names the zone CET, and --timezone overrules it" in read(content, timezone="Asia/Tokyo")[1]
