"""A column that tells links apart is never dropped, nor taken for a link."""

import random

import pytest

from linkdrift.ingest.files import read_measurements

START, POLLS = 1_772_409_600, 40


def table(header, *links, late=0, by_link=False):
    """Each link is a row's pattern. The nth is polled n × `late` seconds late, and carries about 1000 × (n + 1)."""
    chance = random.Random(1)
    order = [(poll, n) for poll in range(POLLS) for n in range(len(links))]
    rows = [
        links[n].format(
            t=START + 60 * poll + late * n,
            v=1000 * (n + 1) + chance.randrange(900),
            poll=poll,
            noise=chance.randrange(10**9),
            state=chance.choice(["ok", "warn"]),
        )
        for poll, n in (sorted(order, key=lambda pair: pair[::-1]) if by_link else order)
    ]
    return "\n".join([header, *rows, ""])


def levels(found):
    """Each series' thousands, which are several if it mixes links."""
    assert {len(points) for points in found.values()} == {POLLS}
    return {name: {value // 1000 for _, value in points} for name, points in found.items()}


LAYOUTS = [
    ("itemid,clock,value,ns", ["421,{t},{v},{noise}", "422,{t},{v},{noise}"], ["421", "422"]),
    ("itemid,clock,value,ns", ["421,{t},{v},{noise}"], ["421"]),
    ("itemid,clock,num,value_min,value_avg", ["7,{t},60,1,{v}", "8,{t},60,1,{v}"], ["7", "8"]),
    ("timestamp,iface,rx_bytes", ["{t},eth0,{v}", "{t},eth1,{v}"], ["eth0", "eth1"]),
    ("timestamp,iface,rx_bytes", ["{t},eth0,{v}"], ["eth0"]),
    ("timestamp,port,interval,rx_bytes", ["{t},7,60,{v}"], ["7"]),
    ("itemid,clock,value,remark", ["421.0,{t},{v},seen", "422.0,{t},{v},seen"], ["421", "422"]),
    ("time,a,b,bps", ["{t},1,1,{v}", "{t},1,2,{v}", "{t},2,1,{v}", "{t},2,2,{v}"], ["1/1", "1/2", "2/1", "2/2"]),
    ("time,a,b,bps", ["{t},x,1,{v}", "{t},x,2,{v}", "{t},y,1,{v}", "{t},y,2,{v}"], ["x/1", "x/2", "y/1", "y/2"]),
    ("time,Leitung,x", ["{t},a,{v}", "{t},b,{v}"], ["a", "b"]),
    ("time,kreis,x", ["{t},17,{v}", "{t},4,{v}", "{t},9,{v}"], ["17", "4", "9"]),
    ("time,ifIndex,octets", ["{t},1,{v}", "{t},2,{v}"], ["1", "2"]),
    ("time,index,octets", ["{t},1,{v}", "{t},2,{v}", "{t},3,{v}"], ["1", "2", "3"]),
    ("time,port,bps", ["{t},1,{v}", "{t},2,{v}"], ["1", "2"]),
    ("time,port,bps", ["{t},1/1/12,{v}", "{t},1/1/13,{v}"], ["1/1/12", "1/1/13"]),
    ("time,port,bps", ["{t},1:10,{v}", "{t},1:11,{v}"], ["1:10", "1:11"]),
    ("time,ip,bps", ["{t},192.168.100.101,{v}", "{t},192.168.100.102,{v}"], ["192.168.100.101", "192.168.100.102"]),
    ("time,host,ifIndex,bps", ["{t},a,1,{v}", "{t},a,2,{v}", "{t},b,1,{v}"], ["a/1", "a/2", "b/1"]),
    ("time,device_id,port_id,bps", ["{t},5,1,{v}", "{t},5,2,{v}", "{t},6,1,{v}"], ["5/1", "5/2", "6/1"]),
    ("time,link,host,value", ["{t},e0,a,{v}", "{t},e0,b,{v}"], ["a/e0", "b/e0"]),
    ("time,link,host,value", ["{t},e0,a,{v}", "{t},e1,b,{v}"], ["e0", "e1"]),
    ("time,site,host,interface,value", ["{t},x,r,e0,{v}", "{t},y,r,e0,{v}"], ["x/r/e0", "y/r/e0"]),
    ("time,interface,vlan,value", ["{t},e0,10,{v}", "{t},e0,20,{v}"], ["e0/10", "e0/20"]),
    ("time,interface,queue,value", ["{t},e0,0,{v}", "{t},e0,1,{v}"], ["e0/0", "e0/1"]),
    ("time,interface,way,value", ["{t},e0,rx,{v}", "{t},e0,tx,{v}"], ["e0/rx", "e0/tx"]),
    ("time,interface,ifIndex,bps", ["{t},e0,1,{v}", "{t},e1,2,{v}"], ["e0", "e1"]),
    ("time,iface,state,bps", ["{t},e0,{state},{v}", "{t},e1,{state},{v}"], ["e0", "e1"]),
    ("time,link,state,value", ["{t},e0,{state},{v}", "{t},e1,{state},{v}"], ["e0", "e1"]),
    ("poll_id,time,iface,bps", ["{poll},{t},e0,{v}", "{poll},{t},e1,{v}"], ["e0", "e1"]),
    ("id,time,iface,bps", ["{noise},{t},e0,{v}", "{noise},{t},e1,{v}"], ["e0", "e1"]),
]


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize("late", [0, 7])
@pytest.mark.parametrize(("header", "links", "names"), LAYOUTS)
def test_each_link_is_one_series(points, header, links, names, late, by_link):
    found = points(table(header, *links, late=late, by_link=by_link))
    assert levels(found) == {name: {n} for n, name in enumerate(names, 1)}


@pytest.mark.parametrize("column", ["iface", "itemid", "host", "customer"])
def test_polls_that_are_spread_evenly(points, column):
    names = ["11", "12"] if column == "itemid" else ["a", "b"]
    found = points(table(f"time,{column},bps", *(f"{{t}},{name},{{v}}" for name in names), late=30))
    assert levels(found) == {names[0]: {1}, names[1]: {2}}


@pytest.mark.parametrize(("column", "first", "second"), [("iface", "a", "b"), ("itemid", "1", "2")])
def test_links_that_follow_one_another(points, column, first, second):
    found = points(table(f"time,{column},bps", f"{{t}},{first},{{v}}", f"{{t}},{second},{{v}}", late=9000))
    assert levels(found) == {first: {1}, second: {2}}


def test_links_that_are_polled_at_no_steady_step(points):
    chance = random.Random(3)
    rows = [
        f"{START + 60 * n + chance.randrange(50)},{k},{1000 * v}\n"
        for n in range(POLLS)
        for k, v in (("a", 1), ("b", 2))
    ]
    assert levels(points("time,customer,bps\n" + "".join(rows))) == {"a": {1}, "b": {2}}


def test_a_measurement_with_a_labels_name_is_kept(points):
    found = points(table("time,site,wan,tunnel", "{t},a,{v},{noise}", "{t},b,{v},{noise}"))
    assert list(found) == ["a wan", "b wan", "a tunnel", "b tunnel"]


def test_the_hour_of_the_day_is_no_link(points):
    rows = [f"{START + 3600 * n},{1000 + n},{n % 24}\n" for n in range(240)]
    assert list(points("time,value,tod\n" + "".join(rows))) == ["value", "tod"]


def test_a_state_a_poller_or_a_weekday_splits_no_link(points):
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    chance = random.Random(2)
    rows = [f"{START + 86400 * n},{chance.choice('xyz')},p{n // 20},{days[n % 7]},{1000 + n}\n" for n in range(POLLS)]
    assert levels(points("time,state,host,tag,uplink\n" + "".join(rows))) == {"uplink": {1}}


def test_links_with_few_values_or_odd_names_stay_links(points):
    rows = [f"{START + 60 * n},{n % 2},0,{n // 20},{n}\n" for n in range(POLLS)]
    assert list(points("time,flap,Boise ID,port,Madrid\n" + "".join(rows))) == ["flap", "Boise ID", "port", "Madrid"]


def test_says_which_columns_it_left_out(saved):
    notes = read_measurements(saved(table("time,link,value,peak", "{t},a,{v},{noise}"))).notes
    assert "beside 'value', these columns are left out: 'peak'" in notes


def test_unicode_forms_of_a_name_are_one_link(points):
    content = f"time,link,value\n{START},Zu\u0308rich,1\n{START + 60},Z\u00fcrich,2\n"
    for pattern in ("Zu\u0308*", "Z\u00fc*"):
        assert [value for _, value in points(content, links=(pattern,))["Z\u00fcrich"]] == [1, 2]


def test_wide_letters_are_the_same_link_unless_both_report(points):
    assert list(points(f"time,link,value\n{START},\uff45\uff10,1\n{START + 60},e0,2\n")) == ["e0"]
    assert list(points(f"time,\uff45\uff10,e0\n{START},1,2\n")) == ["\uff45\uff10", "e0"]
